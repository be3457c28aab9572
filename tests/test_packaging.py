import os
import subprocess
import sys
import zipfile

import pytest
from conftest import CHECKOUT

QUICK_BENCH = ["bench", "--set", "time.steps=4", "--episodes", "5"]


def run(*arguments, **options):
    result = subprocess.run([str(each) for each in arguments], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, CHECKOUT)
    return next(folder.glob("*.whl"))


def test_the_wheel_runs_alone_without_torch_or_anywhere_to_cache(wheel, tmp_path):
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    assert {path.name.split("-")[0] for path in (tmp_path / "site").iterdir()} == {"hydrogym", "hydrogym_dispatch"}
    # A file where a folder is needed stops even root from writing.
    for package in (tmp_path / "site").rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    script = (
        "import sys, hydrogym.cli\n"
        "try: hydrogym.cli.main()\n"
        "finally: assert 'site' in hydrogym.__file__ and 'torch' not in sys.modules"
    )
    places = {"PYTHONPATH": "site", "HOME": "home", "XDG_CACHE_HOME": "home", "NUMBA_CACHE_DIR": "home"}
    environment = os.environ | {name: str(tmp_path / place) for name, place in places.items()}
    result = run(sys.executable, "-c", script, "bench", "--episodes", 5, cwd=tmp_path, env=environment)
    assert {"sddp", "rule-curve", "ppo"} <= set(result.stdout.split())
    assert "Fitting" not in result.stderr
    assert "rio-grande" in run(sys.executable, "-c", script, "leaderboard", cwd=tmp_path, env=environment).stdout
    assert "Compiling" in result.stderr


def test_compiled_code_is_reused():
    run(sys.executable, "-m", "hydrogym", *QUICK_BENCH)
    assert "Compiling" not in run(sys.executable, "-m", "hydrogym", *QUICK_BENCH).stderr


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_fresh_install_runs_bench(source, wheel, tmp_path):
    """In the Python that the PYTHON variable names, or else in this one."""
    run(os.environ.get("PYTHON", sys.executable), "-m", "venv", tmp_path / "venv")
    run(tmp_path / "venv/bin/pip", "install", wheel if source == "wheel" else f"git+{CHECKOUT.resolve().as_uri()}")
    assert "Lower bound" in run(tmp_path / "venv/bin/hydrogym", "bench", cwd=tmp_path).stdout
