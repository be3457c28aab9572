"""The electrical side of a case: areas and their load, lines, thermal units and markets."""

import math
from typing import Self

from pydantic import model_validator

from hydrogym.case.fields import Component, Name, NonNegative, Positive, Section, Share
from hydrogym.case.series import ONE, ZERO, AmountSeries, NumberSeries, RowSeries, ShareSeries, require_order


class LoadBlock(Component):
    """A part of each step with its own level of demand, such as the peak hours."""

    share: ShareSeries
    """Of the step's hours."""
    demand_factor: AmountSeries = ONE


class DeficitTier(Section):
    share: Share
    """The part of the area's demand that can be shed at this price."""
    cost_per_mwh: NonNegative


class Area(Component):
    """A place where supply must meet demand."""

    demand_mw: AmountSeries = ZERO
    demand_factors: RowSeries | None = None
    """One for each load block, in place of the blocks' own."""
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
    loss_share: Share = 0.0
    """Of what is sent. Limits and cost apply to what is sent."""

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
    price_index: Name | None = None
    maintenance_share: ShareSeries = ZERO
    """The part of its capacity, and of its must-run output, that is out by plan."""
    forced_outage_rate: Share = 0.0
    """The chance that it is out for a whole step. That is seen before the step's decision."""
    gas_node: Name | None = None
    """Where it takes its gas. Its cost is then on top of what the gas costs at its source."""
    gas_m3_per_mwh: Positive | None = None
    backup_cost_per_mwh: NumberSeries | None = None
    """Makes it a dual-fuel plant: its whole cost when it runs without gas."""

    @property
    def gas_mcm_per_mwh(self) -> float:
        return (self.gas_m3_per_mwh or 0.0) / 1e6

    @model_validator(mode="after")
    def _limits_are_ordered(self) -> Self:
        require_order("must_run_mw", self.must_run_mw, "max_mw", self.max_mw)
        if (self.gas_node is None) != (self.gas_m3_per_mwh is None) or (self.backup_cost_per_mwh and not self.gas_node):
            raise ValueError("a plant on the gas network needs both gas_node and gas_m3_per_mwh")
        return self


class Market(Component):
    """An exchange where energy is bought and sold at a price that the system does not move."""

    area: Name
    price_per_mwh: NumberSeries
    price_index: Name | None = None
    max_buy_mw: AmountSeries = ZERO
    max_sell_mw: AmountSeries = ZERO
    fee_per_mwh: NonNegative = 0.0
    """Paid on what is bought and on what is sold."""
