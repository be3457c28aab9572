"""The electrical side of a case: areas, lines and thermal units."""

import math
from typing import Self

from pydantic import model_validator

from hydrogym.case.fields import Component, Name, NonNegative, Section, Share
from hydrogym.case.series import ZERO, AmountSeries, NumberSeries, require_order


class DeficitTier(Section):
    share: Share
    """The part of the area's demand that can be shed at this price."""
    cost_per_mwh: NonNegative


class Area(Component):
    """A place where supply must meet demand."""

    demand_mw: AmountSeries = ZERO
    deficit_cost_per_mwh: NonNegative | None = None
    """The price of unserved energy. An area with demand needs this or `deficit_tiers`."""
    deficit_tiers: tuple[DeficitTier, ...] = ()
    """Prices that rise with the depth of the deficit. The shares add up to 1."""
    surplus_cost_per_mwh: NonNegative | None = None
    """The price of output that nothing can absorb. By default, the case's highest price."""

    @model_validator(mode="after")
    def _deficit_is_priced(self) -> Self:
        if self.deficit_tiers and self.deficit_cost_per_mwh is not None:
            raise ValueError("give deficit_cost_per_mwh or deficit_tiers, not both")
        if any(self.demand_mw) and not self.tiers:
            raise ValueError("has demand but no price for unserved energy; add deficit_cost_per_mwh")
        total = sum(tier.share for tier in self.tiers)
        if self.tiers and not math.isclose(total, 1, abs_tol=1e-9):
            raise ValueError(f"the shares of deficit_tiers add up to {total:g}; make them add up to 1")
        return self

    @property
    def tiers(self) -> tuple[DeficitTier, ...]:
        if self.deficit_cost_per_mwh is None:
            return self.deficit_tiers
        return (DeficitTier(share=1.0, cost_per_mwh=self.deficit_cost_per_mwh),)


class Line(Component):
    """A transfer limit between two areas."""

    from_area: Name
    to_area: Name
    max_mw: AmountSeries
    reverse_max_mw: AmountSeries | None = None
    """The limit in the other direction. By default, `max_mw`."""
    cost_per_mwh: NonNegative = 0.0

    @model_validator(mode="after")
    def _joins_two_areas(self) -> Self:
        if self.from_area == self.to_area:
            raise ValueError("from_area and to_area are the same; name two areas")
        return self


class Thermal(Component):
    """A unit that burns fuel."""

    area: Name
    max_mw: AmountSeries
    must_run_mw: AmountSeries = ZERO
    """Output that it gives whatever the price."""
    cost_per_mwh: NumberSeries

    @model_validator(mode="after")
    def _limits_are_ordered(self) -> Self:
        require_order("must_run_mw", self.must_run_mw, "max_mw", self.max_mw)
        return self
