"""`hydrogym train`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import hydrogym
from hydrogym.cli.options import INTERRUPTED, CaseName, EngineName, Force, Json, Overrides, Workers, assignments, show
from hydrogym.support.errors import InputError, suggest
from hydrogym.support.files import refuse_overwrite
from hydrogym.support.text import file_name

if TYPE_CHECKING:
    from hydrogym.baselines import Baseline


def train(
    case: CaseName,
    policy: Annotated[str, typer.Argument(metavar="POLICY", help="A baseline's name; see `hydrogym list`.")],
    iterations: Annotated[int | None, typer.Option(help="Stop after this many.")] = None,
    seconds: Annotated[float | None, typer.Option(help="Stop after this long.")] = None,
    seed: Annotated[int | None, typer.Option(help="Picks the training paths; 0 by default.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="PATH", help="By default, CASE-POLICY.npz.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on training the SDDP policy at --out.")] = False,
    option: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Any other setting.")] = None,
    overrides: Overrides = None,
    workers: Workers = None,
    engine: EngineName = "auto",
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Fit a baseline and save it. Ctrl-C saves what is learned so far."""
    from hydrogym.baselines import BASELINES, SDDP

    loaded = hydrogym.load_case(case, assignments(overrides))
    if policy not in BASELINES:
        raise InputError(f"unknown policy {policy!r}: {suggest(policy, BASELINES)}")
    given = {"iterations": iterations, "seconds": seconds, "seed": seed}
    chosen = {name: value for name, value in given.items() if value is not None} | assignments(option)
    if "seed" not in BASELINES[policy].setting_names():
        chosen.pop("seed", None)
    out = out or Path(f"{file_name(loaded.name)}-{policy}.npz")
    started = time.process_time()
    with hydrogym.settings(engine=engine, workers=workers):
        fitted = _resumed(loaded, policy, chosen, out) if resume else _fitted(loaded, policy, chosen, out, force)
        data = {"bound": None, "iterations": None, "cpu_seconds": time.process_time() - started} | fitted.summary
        if isinstance(fitted, SDDP) and not data["interrupted"] and not fitted.is_risk_averse:
            data["simulated_cost"], data["ci95"], data["episodes"] = fitted.simulate()
    lines = [f"  {name:<15} {_readable(value)}" for name, value in data.items() if value not in (None, False)]
    show({"case": loaded.name, "policy": policy, "out": str(out)} | data, "\n".join([f"Wrote {out}", *lines]), as_json)
    if data.get("interrupted"):
        raise typer.Exit(INTERRUPTED)


def _fitted(case: hydrogym.Case, name: str, chosen: dict[str, Any], out: Path, force: bool) -> "Baseline":
    from hydrogym.baselines import BASELINES, SDDP

    policy = BASELINES[name].from_settings(chosen)
    refuse_overwrite(out, force)
    if isinstance(policy, SDDP):
        return policy.fit(case, checkpoint=out, overwrite=force)
    policy.fit(case).save(out, overwrite=force)
    return policy


def _resumed(case: hydrogym.Case, name: str, rules: dict[str, Any], out: Path) -> "Baseline":
    from hydrogym.baselines import SDDP

    if name != SDDP.name:
        raise InputError(f"only sddp can resume; train {name} again without --resume")
    policy = SDDP.load(out)
    policy.require_case(case, str(out))
    return policy.resume(checkpoint=out, overwrite=True, **rules)


def _readable(value: Any) -> str:
    return f"{value:,.2f}" if isinstance(value, float) else str(value)
