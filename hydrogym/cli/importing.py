"""`hydrogym import`, with a command for each format."""

from pathlib import Path
from typing import Annotated

import typer

from hydrogym.case.importers import msppy
from hydrogym.case.summary import summary, summary_text
from hydrogym.case.writing import write_case
from hydrogym.cli.options import Force, Json, Overrides, assignments, show

app = typer.Typer(no_args_is_help=True, help="Turn another tool's files into a case.")
Out = Annotated[Path, typer.Option(metavar="DIR", help="The case folder to write.")]


@app.command("msppy")
def import_msppy(
    source: Annotated[Path, typer.Argument(metavar="DIR", help="The folder with hydro.csv.")],
    out: Out,
    inflow: Annotated[
        str, typer.Option(help="autoregressive, or historical for the recorded years.")
    ] = "autoregressive",
    overrides: Overrides = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """The Brazilian four-subsystem benchmark, from msppy's files."""
    case = write_case(msppy.convert(source, inflow), out, assignments(overrides), overwrite=force)
    show(summary(case), f"Wrote {out}. {summary_text(case)}", as_json)
