"""The mid-term methods of Sri Lankan practice that work with composite reservoirs, levels and water values."""

from hydrogym.baselines.metro.composite import CompositeSDP
from hydrogym.baselines.metro.level_price import LevelPrice
from hydrogym.baselines.metro.water_value import WaterValue

__all__ = ["CompositeSDP", "LevelPrice", "WaterValue"]
