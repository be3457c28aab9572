"""`hydrogym solve`."""

from pathlib import Path
from typing import Annotated

import typer

import hydrogym
from hydrogym.cli.options import CaseName, EngineName, Force, Json, Overrides, Workers, assignments, show
from hydrogym.support.errors import InputError
from hydrogym.support.files import refuse_overwrite, write_files


def solve(
    case: CaseName,
    method: Annotated[str, typer.Option(help="lp, dp, ddp, dddp, dpsa, dddpsa, or tree for a small case.")] = "lp",
    exceedance: Annotated[float | None, typer.Option(help="Use the inflows reached this per cent of the time.")] = None,
    option: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="A setting of the method.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write the schedule here.")] = None,
    overrides: Overrides = None,
    workers: Workers = None,
    engine: EngineName = "auto",
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find one schedule for the forecast, or the optimum of the whole scenario tree."""
    loaded = hydrogym.load_case(case, assignments(overrides))
    if out:
        if method == "tree":
            raise InputError("a tree has no single schedule to write; leave out --out")
        refuse_overwrite(out, force)
    with hydrogym.settings(engine=engine, workers=workers):
        solution = hydrogym.solve(loaded, method, **{"exceedance": exceedance, **assignments(option)})
    if out and solution.schedule is not None:
        write_files({out: solution.schedule.to_csv(lineterminator="\n")}, overwrite=force)
    data = {"case": loaded.name, "method": method, "cost": solution.cost, "objective": solution.objective}
    show(data, f"{loaded.name} by {method}: cost {solution.cost:,.2f}", as_json)
