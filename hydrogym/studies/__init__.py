"""Planning studies. Each gives a pandas DataFrame."""

from hydrogym.studies.maintenance import maintenance_schedule, production_costing
from hydrogym.studies.operation import fuel_budget, irrigation_trade_off, reliability

__all__ = ["fuel_budget", "irrigation_trade_off", "maintenance_schedule", "production_costing", "reliability"]
