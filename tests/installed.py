"""Check eccbook as users get it: installed in a clean environment, outside the checkout.

    python tests/installed.py [--git] [--read-only] [--python PYTHON]

Builds the wheel (or takes the last commit by a git URL), installs it with its own dependencies
alone, and runs every command with plots. It needs pip's index, so it is not a pytest test.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
PROBE = """
import importlib, importlib.util, json, os, pkgutil, eccbook
for module in pkgutil.walk_packages(eccbook.__path__, "eccbook."):
    # These serve notebooks, which bring IPython.
    if not module.name.endswith((".notebook", ".solutions", ".toys")):
        importlib.import_module(module.name)
for name in eccbook.__all__:
    getattr(eccbook, name)
extras = [name for name in ("jupyter_book", "dask", "arviz") if importlib.util.find_spec(name)]
print(json.dumps([eccbook.__path__[0], os.access(eccbook.__path__[0], os.W_OK), extras]))
"""


def run(*command, **options) -> str:
    result = subprocess.run(command, capture_output=True, text=True, **options)
    if result.returncode or "Traceback" in result.stderr:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{result.stdout}\n{result.stderr}")
    return result.stdout


def install(folder: Path, python: str, git: bool) -> Path:
    run(python, "-m", "venv", folder / "env")
    pip = [folder / "env/bin/python", "-m", "pip"]
    if git:
        source = f"git+{CHECKOUT.as_uri()}"
    else:
        # From a copy, so that no stale build folder can supply a missing file.
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(CHECKOUT / "eccbook", folder / "source/eccbook", ignore=ignored)
        for name in ("pyproject.toml", "README.md", "LICENSE"):
            shutil.copy(CHECKOUT / name, folder / "source")
        run(*pip, "wheel", "--no-deps", "--wheel-dir", folder / "dist", folder / "source")
        [source] = (folder / "dist").iterdir()
    run(*pip, "install", "--no-compile", source)
    return folder / "env/bin"


def files_in(package: Path) -> set[Path]:
    files = (file for file in package.rglob("*") if file.is_file())
    return {file.relative_to(package) for file in files if "__pycache__" not in file.parts}


def check(folder: Path, tools: Path, read_only: bool, git: bool) -> None:
    work = folder / "work"
    work.mkdir()
    shutil.copy(CHECKOUT / "tests/data/star-format-1.nc", work)
    user = {"cwd": work, "env": {"PATH": str(tools), "HOME": str(work)}}
    plain = []
    if read_only:
        run("chmod", "-R", "a-w", folder / "env")
        if os.geteuid() == 0:  # root ignores the permissions until it gives up its privileges
            plain = [shutil.which("setpriv"), "--bounding-set=-all", "--inh-caps=-all"]
    package, writable, extras = json.loads(run(*plain, tools / "python", "-c", PROBE, **user))
    assert Path(package).is_relative_to(folder), package
    assert writable != read_only
    assert not extras, f"the library must not need {extras}"
    if not git:
        missing = files_in(CHECKOUT / "eccbook") - files_in(Path(package))
        assert not missing, f"the wheel lacks {missing}"

    def eccbook(line: str) -> str:
        return run(*plain, tools / "eccbook", *line.split(), **user)

    eccbook("simulate --stars 4 --seed 1 --out survey")
    eccbook("fit survey/rv --out fits --samples 2000 --period-range 2 2000 --jobs 1 --plots")
    population = json.loads(eccbook("infer fits --model beta --out population --json"))
    assert population["objects"] == 4
    assert 0 < population["mean"]["low"] < population["mean"]["high"] < 1
    assert len(list(work.glob("fits/plots/*.png"))) == 8
    assert (work / "population/population.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(eccbook("inspect survey/rv/st4-00001.csv --json"))["rows"] == 30
    assert json.loads(eccbook("inspect star-format-1.nc --json"))["kind"] == "samples"
    if read_only:  # as in many containers, where compiled code has no home to go to either
        user["env"]["HOME"] = str(folder / "env")
        eccbook("fit survey/rv/st4-00001.csv --out homeless --samples 500 --period-range 2 2000")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--git", action="store_true", help="install from a git URL")
    parser.add_argument("--read-only", action="store_true", help="forbid writing to the package")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        tools = install(folder, options.python, options.git)
        check(folder, tools, options.read_only, options.git)
        version = run(tools / "python", "--version").strip()
    print(f"eccbook works from {'a git URL' if options.git else 'its wheel'} on {version}.")


if __name__ == "__main__":
    main()
