"""The simulator, and its faces for Gymnasium and Stable-Baselines3."""
