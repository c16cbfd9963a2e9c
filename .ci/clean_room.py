"""Install a copy of the sources into fresh environments, and try it there.

Usage: ``python .ci/clean_room.py {checked,oldest,install}``. Nothing is built in the
checkout, and nothing is imported from it. Only the standard library is needed.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
SHIPPED = """
from importlib.resources import files
for name in ("py.typed", "_kernels.pyi"):
    assert (files("plsim") / name).is_file(), f"{name} was not installed"
"""


def run(*command: object, cwd: Path, **variables: str) -> None:
    """Run a command, and stop if it fails."""
    words = [str(word) for word in command]
    subprocess.run(words, cwd=cwd, env=os.environ | variables, check=True)


def copy_sources(room: Path) -> Path:
    """Copy the files that git tracks or would track, with their unsaved changes."""
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    names = subprocess.check_output(listing, cwd=CHECKOUT, text=True).split("\0")
    for name in names:
        if (CHECKOUT / name).is_file():
            (room / "sources" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(CHECKOUT / name, room / "sources" / name)
    return room / "sources"


def environment(folder: Path, *requirements: object, **variables: str) -> Path:
    """Make an environment with these requirements, and return its interpreter."""
    run(sys.executable, "-m", "venv", folder, cwd=folder.parent)
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    run(python, *install, *requirements, cwd=folder.parent, **variables)
    return python


def run_suite(room: Path, *pins: str, **variables: str) -> None:
    """Run the tests on a copy that is built in place."""
    sources = copy_sources(room)
    package = ["--editable", f"{sources}[test]"]
    python = environment(room / "suite", *package, *pins, **variables)
    run(python, "-m", "pytest", "-n", "auto", cwd=sources)


def checked(room: Path) -> None:
    """Run the tests with bounds checks in the kernels."""
    run_suite(room, PLSIM_BOUNDSCHECK="1")


def oldest(room: Path) -> None:
    """Run the tests with every dependency at its lower bound in pyproject.toml."""
    if sys.version_info >= (3, 12):
        sys.exit("The oldest libraries need an older Python: set PYTHON=python3.10.")
    project = (CHECKOUT / "pyproject.toml").read_text().partition("[project]")[2]
    bounds = re.findall(r'"([\w-]+)>=([\d.]+)"', project)
    pins = [f"{name}=={version}" for name, version in bounds]
    # A later pyparsing warns of an old matplotlib's calls, and the newest pyarrow needs
    # NumPy 2.
    run_suite(room, *pins, "pyparsing<3.3", "pyarrow<22")


def install(room: Path) -> None:
    """Run the example from an sdist, a wheel built from it, and a git URL."""
    sources = copy_sources(room)
    builder = environment(room / "builder", "build")
    # Without further options, build makes the wheel from the sdist.
    run(builder, "-m", "build", "--outdir", room / "dist", sources, cwd=room)
    origins = {
        "sdist": next((room / "dist").glob("*.tar.gz")),
        "wheel": next((room / "dist").glob("*.whl")),
        "git": f"git+{CHECKOUT.as_uri()}",
    }
    for name, origin in origins.items():
        python = environment(room / name, origin)
        run(python, "-W", "error", CHECKOUT / "examples" / "boston.py", cwd=room)
        run(python, "-c", SHIPPED, cwd=room)
        print(f"Installed from the {name}, and ran the example.", flush=True)


if __name__ == "__main__":
    trials = {trial.__name__: trial for trial in (checked, oldest, install)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trial", choices=trials)
    trial = trials[parser.parse_args().trial]
    with tempfile.TemporaryDirectory(prefix="plsim-") as folder:
        trial(Path(folder))
