"""Neural agents. Stable-Baselines3 trains them; the results are plain arrays that act in NumPy."""

from hydrogym.baselines.learned.guided import LuckPPO, WarmPPO
from hydrogym.baselines.learned.network import Network
from hydrogym.baselines.learned.ppo import PPO, MaskablePPO
from hydrogym.baselines.learned.sac import SAC

__all__ = ["PPO", "SAC", "LuckPPO", "MaskablePPO", "Network", "WarmPPO"]
