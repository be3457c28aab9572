"""What takes water from a node: hydro plants, pumps, canals and irrigation."""

import math
from typing import Self

import numpy as np
from pydantic import model_validator

from hydrogym.case.curves import Curve, is_concave, never_falls
from hydrogym.case.fields import Component, Name, NonNegative, Positive, Share
from hydrogym.case.series import AmountSeries
from hydrogym.support.arrays import Floats


class Waterway(Component):
    source: Name
    releases_to: Name | None = None
    """By default, out of the system."""


class Hydro(Waterway):
    """A plant that turns a release into power. On a reservoir in energy it has only `max_mw`."""

    area: Name
    max_flow_m3s: AmountSeries | None = None
    max_mw: AmountSeries | None = None
    mw_per_m3s: Positive | None = None
    flow_curve: Curve | None = None
    """Instead of `mw_per_m3s`: output by flow, from [0, 0]."""
    head_curve: Curve | None = None
    """Net head by the source's storage at the start of the step. The stated output holds at the last point."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.flow_curve:
            if self.mw_per_m3s is not None:
                raise ValueError("give mw_per_m3s or flow_curve, not both")
            if self.flow_curve[0] != (0, 0) or not never_falls(self.flow_curve) or not self.flow_curve[-1][1]:
                raise ValueError("flow_curve must start at [0, 0] and rise")
        elif self.max_flow_m3s is None and (self.max_mw is None or self.head_curve):
            raise ValueError(
                "needs max_flow_m3s" + (", because it has a head_curve" if self.head_curve else " or max_mw")
            )
        if self.head_curve and not (never_falls(self.head_curve) and self.head_curve[0][1] > 0):
            raise ValueError("head_curve must be positive, and never fall as the storage rises")
        return self

    @property
    def is_linear(self) -> bool:
        return not (self.flow_curve or self.head_curve)

    @property
    def is_convex(self) -> bool:
        return not self.head_curve and (not self.flow_curve or is_concave(self.flow_curve))

    @property
    def mw_per_flow(self) -> float:
        """At its best."""
        return max(mw / flow for flow, mw in self.flow_curve[1:]) if self.flow_curve else self.mw_per_m3s or 1.0

    def max_flow(self, step: int) -> float:
        limits = [self.max_flow_m3s[step] if self.max_flow_m3s else math.inf]
        if self.flow_curve:
            limits.append(self.flow_curve[-1][0])
        if self.max_mw and self.is_linear:
            limits.append(self.max_mw[step] / self.mw_per_flow)
        return min(limits)

    def max_output(self, step: int) -> float:
        by_flow = self.flow_curve[-1][1] if self.flow_curve else self.mw_per_flow * self.max_flow(step)
        return min(by_flow, self.max_mw[step]) if self.max_mw else by_flow


class Pump(Waterway):
    """Lifts water with power. With a plant that runs the other way, it is pumped storage."""

    area: Name
    releases_to: Name
    max_flow_m3s: AmountSeries
    mw_per_m3s: Positive


class Canal(Waterway):
    """A canal, tunnel or diversion that makes no power."""

    max_flow_m3s: AmountSeries | None = None
    loss_share: Share = 0.0
    cost_per_hm3: NonNegative = 0.0


class Irrigation(Waterway):
    """A demand for water. What is not consumed goes on to `releases_to`."""

    demand_m3s: AmountSeries
    deficit_cost_per_hm3: NonNegative
    deficit_scale_hm3: Positive | None = None
    """Makes the penalty exponential: each such volume lacking in a step multiplies the price by e."""
    return_share: Share = 0.0

    @model_validator(mode="after")
    def _returns_somewhere(self) -> Self:
        if bool(self.return_share) != bool(self.releases_to):
            raise ValueError("a return flow needs both releases_to and return_share")
        return self

    def penalty(self, volume: Floats) -> Floats:
        """For what is lacking in one step."""
        scale = self.deficit_scale_hm3
        return self.deficit_cost_per_hm3 * (scale * np.expm1(volume / scale) if scale else volume)

    def top_exponent(self, hours: tuple[float, ...]) -> float:
        """The logarithm of how much dearer the last drop is than the first."""
        most = max(0.0036 * length * self.demand_m3s[step] for step, length in enumerate(hours))
        return most / self.deficit_scale_hm3 if self.deficit_scale_hm3 else 0.0
