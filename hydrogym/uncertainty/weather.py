"""Everything random in a case, as one process."""

from functools import lru_cache

from hydrogym.case import Case
from hydrogym.uncertainty.inflow import inflow_process
from hydrogym.uncertainty.process import Process


@lru_cache(maxsize=32)
def weather_process(case: Case) -> Process:
    return inflow_process(case.inflow, case.time)
