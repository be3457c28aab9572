"""What holds for the power system as a whole: reserve, losses, and the error of the load forecast."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from hydrogym.case.fields import Component, Count, Name, NonNegative, Number, Section, Share
from hydrogym.case.series import ZERO, AmountSeries


class Reserve(Component):
    """Spinning reserve: how much more the running thermal units and hydro plants must be able to give in a step."""

    area: Name | None = None
    """By default, the whole system."""
    mw: AmountSeries = ZERO
    demand_share: Share = 0.0
    """Of the demand that comes, on top of `mw`."""
    shortfall_cost_per_mwh: NonNegative


class Loss(Component):
    """Kron's formula: P'BP + b0'P + b00 MW are lost, where P is the output of some plants."""

    area: Name
    plants: tuple[Name, ...] = Field(min_length=1)
    """Thermal units and hydro plants, in the order of the matrix."""
    b_per_mw: tuple[tuple[Number, ...], ...]
    b0: tuple[Number, ...] = ()
    b00_mw: NonNegative = 0.0

    @model_validator(mode="after")
    def _is_convex(self) -> Self:
        size = len(self.plants)
        if {len(self.b_per_mw), *map(len, self.b_per_mw), len(self.b0) or size} != {size}:
            raise ValueError(f"b_per_mw must be {size} by {size}, and b0 of that length, for the {size} plants")
        matrix = np.array(self.b_per_mw)
        if not np.allclose(matrix, matrix.T, atol=0) or np.linalg.eigvalsh(matrix)[0] < -1e-9 * np.abs(matrix).max():
            raise ValueError("b_per_mw must be symmetric and positive semidefinite; check its entries")
        return self


class LoadError(Section):
    """Every area's demand is its forecast times 1 + e, where e is normal and autoregressive."""

    spread: Annotated[Number, Field(ge=0, le=0.1)]
    """The standard deviation of e."""
    persistence: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    """The correlation between one step's error and the next's."""
    outcomes: Annotated[Count, Field(ge=2, le=1000)] = 200
    """How many equally likely values stand for a step's new noise."""
