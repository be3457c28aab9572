"""The standard cases, which ship with the package."""

from pathlib import Path

from hydrogym.support.files import shipped

CASE_FILE = "case.toml"


def standard_cases() -> dict[str, Path]:
    """Each standard case's name and file."""
    return {path.parent.name: path for path in sorted(shipped("envs").glob(f"*/{CASE_FILE}"))}


def environment_id(name: str) -> str:
    return f"hydrogym/{''.join(word.capitalize() for word in name.split('-'))}-v0"
