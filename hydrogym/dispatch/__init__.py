"""One step as an optimisation model, its compiled form, and the engines that solve it."""
