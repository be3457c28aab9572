"""How a case states the law of its inflows. `hydrogym.uncertainty` turns these into processes."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hydrogym.case.fields import Count, Name, Number, Section, Seed
from hydrogym.case.series import AmountSeries, MatrixSeries, NumberSeries, RowSeries, Series, ShareRowSeries, together
from hydrogym.case.water import ENERGY, WATER, Units

MAX_OUTCOMES = 10_000


class InflowModel(Section):
    first_m3s: dict[Name, Number] = {}
    """The first step's inflow at every site, if it is known."""
    first_mw: dict[Name, Number] = {}

    def by_site(self, field: str) -> dict[str, Any]:
        """A field's entries, whichever unit they are in."""
        return getattr(self, f"{field}_m3s") | getattr(self, f"{field}_mw")

    def stated_sites(self) -> Iterator[tuple[str, str, Units]]:
        """The field, the site and the units of every entry that is a flow."""
        for field, entries in self:
            for units in (WATER, ENERGY):
                if field.endswith(f"_{units.flow}"):
                    yield from ((field, site, units) for site in entries)

    def _require_sites(self, field: str, entries: dict[str, Any], sites: list[str] | tuple[str, ...]) -> None:
        if set(entries) != set(sites):
            raise ValueError(f"{field} names {sorted(entries)}; it needs exactly the sites {sorted(sites)}")


def require_probabilities(field: str, row: tuple[float, ...], step: int) -> None:
    # Loose enough for thirds written with four digits; the process rescales them to exactly 1.
    if min(row) < 0 or not math.isclose(sum(row), 1, abs_tol=2e-4):
        raise ValueError(f"{field} add up to {sum(row):g} in step {step}; make them non-negative with a sum of 1")


class DiscreteInflow(InflowModel):
    """One joint outcome a step, independent between steps."""

    model: Literal["discrete"]
    outcomes_m3s: dict[Name, RowSeries] = {}
    """For each site, its inflow in every outcome. A site that is left out has none."""
    outcomes_mw: dict[Name, RowSeries] = {}
    probabilities: ShareRowSeries | None = None
    """By default, equal."""

    @model_validator(mode="after")
    def _outcomes_line_up(self) -> Self:
        columns = {f"the outcomes of {site!r}": series for site, series in self.by_site("outcomes").items()}
        if not columns:
            raise ValueError("needs outcomes_m3s, or outcomes_mw for reservoirs stated in energy")
        if self.by_site("first"):
            self._require_sites("first", self.by_site("first"), list(self.by_site("outcomes")))
        if self.probabilities:
            columns["probabilities"] = self.probabilities
            for step, (row,) in together(self.probabilities):
                require_probabilities("probabilities", row, step)
        require_equal_lengths(columns)
        return self


def require_equal_lengths(columns: dict[str, Series[Any]]) -> None:
    for step, rows in together(*columns.values()):
        if len({len(row) for row in rows}) > 1:
            counts = ", ".join(f"{name}: {len(row)}" for name, row in zip(columns, rows, strict=True))
            raise ValueError(f"the lists differ in length in step {step} ({counts}); give one entry an outcome")


class MultiplicativeInflow(InflowModel):
    """X[t] = exp(e) * level[t] * (1 - persistence[t] + persistence[t] * X[t-1] / level[t-1]), with e normal."""

    model: Literal["multiplicative-ar"]
    sites: tuple[Name, ...] = Field(min_length=1)
    """The order of the covariance's rows."""
    level_m3s: dict[Name, AmountSeries] = {}
    """The exponential of the mean log inflow."""
    level_mw: dict[Name, AmountSeries] = {}
    persistence: dict[Name, NumberSeries]
    covariance: MatrixSeries
    """Of e."""
    outcomes: Annotated[Count, Field(le=MAX_OUTCOMES)] = 100
    """How many fixed values of e stand for its distribution in each step."""
    seed: Seed = 0
    """Picks those values."""
    noise: dict[Name, RowSeries] = {}
    """Your own equally likely values of e, instead."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if len(set(self.sites)) < len(self.sites):
            raise ValueError("sites repeats a name; list each site once")
        self._require_sites("level", self.by_site("level"), self.sites)
        self._require_sites("first", self.by_site("first"), self.sites)
        self._require_sites("persistence", self.persistence, self.sites)
        if self.noise:
            self._require_sites("noise", self.noise, self.sites)
            require_equal_lengths(self.noise)
        for site, level in self.by_site("level").items():
            if min(level) == 0:
                raise ValueError(f"the level of {site!r} is 0 in some step; make it positive")
        require_covariance("covariance", self.covariance, len(self.sites))
        return self


def require_covariance(field: str, series: Series[Any], sites: int) -> None:
    for step, (rows,) in together(series):
        if len(rows) != sites or any(len(row) != sites for row in rows):
            raise ValueError(f"{field} must have {sites} rows of {sites} numbers, one for each site (step {step})")
        matrix = np.array(rows)
        slack = 1e-6 * np.abs(matrix).max()
        if np.abs(matrix - matrix.T).max() > slack or np.linalg.eigvalsh(matrix).min() < -slack:
            raise ValueError(f"{field} is not symmetric and positive semidefinite in step {step}; check its entries")


Inflow = Annotated[DiscreteInflow | MultiplicativeInflow, Field(discriminator="model")]
