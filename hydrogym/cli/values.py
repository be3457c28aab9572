"""`hydrogym values`."""

from pathlib import Path
from typing import Annotated

import typer

import hydrogym
from hydrogym.cli.options import EngineName, Force, Json, Workers, show
from hydrogym.support.drawing import png
from hydrogym.support.files import refuse_overwrite, write_files
from hydrogym.support.text import spreadsheet_safe

TABLES = ("water-values", "marginal-prices", "cost-curves")


def values(
    policy: Annotated[Path, typer.Argument(metavar="POLICY", help="A saved SDDP policy.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the tables and pictures here.")],
    levels: Annotated[int, typer.Option(help="How many storage levels, from empty to full.")] = 21,
    step: Annotated[int, typer.Option(help="The step, from 0, whose immediate and future cost are drawn.")] = 0,
    reservoir: Annotated[str | None, typer.Option(help="Their reservoir; by default the largest.")] = None,
    workers: Workers = None,
    engine: EngineName = "auto",
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Export water values and marginal prices by step and level, and one step's immediate and future cost."""
    from hydrogym.baselines import SDDP
    from hydrogym.benchmarks import value_pictures

    sddp = SDDP.load(policy)
    paths = [out / f"{name}.{ending}" for ending in ("csv", "png") for name in TABLES]
    for path in paths:
        refuse_overwrite(path, force)
    with hydrogym.settings(engine=engine, workers=workers):
        curves, water, prices = (
            sddp.cost_curves(step, reservoir),
            sddp.water_values(levels),
            sddp.marginal_prices(levels),
        )
    figures = (
        value_pictures.by_step_and_level(water, "reservoir", "value_per_mwh", "Water value", sddp.case.time.step),
        value_pictures.by_step_and_level(
            prices, "area", "price_per_mwh", "Expected marginal price", sddp.case.time.step
        ),
        value_pictures.immediate_and_future(curves),
    )
    tables = [each.map(spreadsheet_safe).to_csv(index=False, lineterminator="\n") for each in (water, prices, curves)]
    write_files(dict(zip(paths, [*tables, *map(png, figures)], strict=True)), overwrite=force)
    show({"files": list(map(str, paths))}, "\n".join(f"Wrote {path}" for path in paths), as_json)
