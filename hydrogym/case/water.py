"""The water side of a case: reservoirs and hydro plants, in water or in energy units."""

from dataclasses import dataclass
from typing import Any, Self

from pydantic import model_validator

from hydrogym.case.fields import Component, Name, NonNegative, Positive
from hydrogym.case.series import AmountSeries, Series, require_order


@dataclass(frozen=True)
class Units:
    """How a reservoir's contents are measured. `volume` and `flow` are the endings of field names."""

    volume: str
    flow: str
    volume_per_flow_hour: float


WATER = Units("hm3", "m3s", 0.0036)
ENERGY = Units("mwh", "mw", 1.0)


class Reservoir(Component):
    """A store of water. An aggregated one is stated in energy, with `_mwh` for `_hm3`."""

    capacity_hm3: AmountSeries | None = None
    capacity_mwh: AmountSeries | None = None
    initial_hm3: NonNegative | None = None
    initial_mwh: NonNegative | None = None
    spills_to: Name | None = None
    """By default, out of the system."""
    spill_cost_per_hm3: NonNegative | None = None
    spill_cost_per_mwh: NonNegative | None = None
    end_value_per_hm3: NonNegative | None = None
    """(initial - final) * value is added to the last step's cost."""
    end_value_per_mwh: NonNegative | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.capacity_hm3 is None and self.capacity_mwh is None:
            raise ValueError("needs capacity_hm3, or capacity_mwh if it is stated in energy")
        other = WATER if self.units is ENERGY else ENERGY
        volume = self.units.volume
        for field, value in self:
            if value is not None and field.endswith((f"_{other.volume}", f"_{other.flow}")):
                raise ValueError(f"mixes {field} with capacity_{volume}; state a reservoir in water or in energy")
        if self._stated("initial") is None:
            raise ValueError(f"needs initial_{volume}")
        require_order(f"initial_{volume}", Series((self.initial,)), f"capacity_{volume}", Series((self.size,)))
        return self

    def _stated(self, field: str) -> Any:
        return getattr(self, f"{field}_{self.units.volume}")

    @property
    def units(self) -> Units:
        return ENERGY if self.capacity_hm3 is None else WATER

    @property
    def capacity(self) -> Series[float]:
        return self._stated("capacity")

    @property
    def size(self) -> float:
        """The largest capacity of any step."""
        return max(self.capacity)

    @property
    def initial(self) -> float:
        return self._stated("initial")

    @property
    def spill_cost(self) -> float:
        return self._stated("spill_cost_per") or 0.0

    @property
    def end_value(self) -> float:
        return self._stated("end_value_per") or 0.0


class Hydro(Component):
    """A plant that turns a reservoir's release into power. On a reservoir in energy it has only `max_mw`."""

    area: Name
    source: Name
    releases_to: Name | None = None
    """By default, out of the system."""
    max_flow_m3s: AmountSeries | None = None
    mw_per_m3s: Positive | None = None
    max_mw: AmountSeries | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.max_flow_m3s is None and self.max_mw is None:
            raise ValueError("needs max_flow_m3s or max_mw")
        return self

    @property
    def mw_per_flow(self) -> float:
        return self.mw_per_m3s or 1.0

    def max_flow(self, step: int) -> float:
        by_flow = self.max_flow_m3s[step] if self.max_flow_m3s else float("inf")
        return min(by_flow, self.max_mw[step] / self.mw_per_flow) if self.max_mw else by_flow
