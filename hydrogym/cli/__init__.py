"""The `hydrogym` command. Each command imports the slow parts only when it runs, so that help comes at once."""

import sys
from typing import Annotated

import typer

import hydrogym
from hydrogym.cli import bench, cases, export, fit, gas, importing, leaderboard, solve, study, train, values
from hydrogym.support.errors import HydrogymError, SolverError, WorkFailed
from hydrogym.support.text import printable

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command("list")(cases.list_cases)
app.command()(bench.bench)
app.command()(leaderboard.leaderboard)
app.command()(train.train)
app.command()(solve.solve)
app.command()(values.values)
app.command()(study.study)
app.command()(gas.gas_adequacy)
app.command()(gas.gas_impact)
app.command()(fit.fit)
app.command()(fit.fit_renewables)
app.command()(fit.fit_discharge)
app.command()(cases.check)
app.command()(cases.schema)
app.command()(cases.new)
app.add_typer(importing.app, name="import")
app.add_typer(export.app, name="export")


def _show_version(asked: bool) -> None:
    if asked:
        print(hydrogym.__version__)
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """How far from optimal is a dispatch policy? Score SDDP, operating rules and agents on the same weather."""


def main(arguments: list[str] | None = None) -> None:
    try:
        app(arguments, prog_name="hydrogym")
    except (HydrogymError, OSError) as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(1 if isinstance(error, SolverError | WorkFailed) else 2)
