"""What importing the package does, and which of its parts may import which."""

import ast
import graphlib
import re
import runpy
import shutil
from pathlib import Path

import pytest

import plsim

PACKAGE, ROOT = Path(plsim.__file__).parent, Path(__file__).parents[1]
LAYERS = ["_likelihoods", "_smoothing", "_linear", "_directions", "_inference"]
LAYERS += ["_local_linear", "_splines"]
NUMERICAL = LAYERS.copy()
LAYERS += ["_setup", "_checks", "_analysis", "_distributed", "_summaries", "_plots"]
LAYERS += ["_saving", "_results", "_models", "sklearn"]
INPUT_LAYERS = ["limits", "reading", "formulas", "design"]
HELPERS = {"_arrays", "_curves", "_extras", "_options", "_threads", "_typing"}
HELPERS |= {"_kernels", "_passes", "_warnings", "exceptions"}


def files(part):
    return [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]


def imported_by(path):
    """Yield all that a file imports, also inside functions or for annotations only."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def imports(part):
    """Yield each module that the files of a part import, with the importing file."""
    return ((path.name, name) for path in files(part) for name in imported_by(path))


def module_name(path):
    parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


@pytest.mark.parametrize("part", [*LAYERS, "_inputs", *sorted(HELPERS)])
def test_imports_point_one_way(part):
    allowed = HELPERS | {part}
    if part in LAYERS:
        allowed |= set(LAYERS[: LAYERS.index(part)])
        allowed |= set() if part in NUMERICAL else {"_inputs"}
    for file, name in imports(part):
        library, *rest = name.split(".")
        assert library != "plsim" or rest[0] in allowed, f"{file} imports {name}"
        if part in NUMERICAL or part in HELPERS:
            assert library not in ("pandas", "patsy"), f"{file} imports {name}"


@pytest.mark.parametrize("part", INPUT_LAYERS[1:])
def test_imports_point_one_way_among_the_inputs(part):
    used = [name.split(".") for _, name in imports(f"_inputs/{part}")]
    parts = {name[2] for name in used if name[:2] == ["plsim", "_inputs"]}
    assert part in parts
    assert parts <= set(INPUT_LAYERS[: INPUT_LAYERS.index(part) + 1])


def test_no_modules_import_each_other_in_a_circle():
    paths = {module_name(path): path for path in PACKAGE.glob("**/*.py")}
    graph = {
        module: {
            name if name in paths else name.rpartition(".")[0]
            for name in imported_by(path)
        }
        for module, path in paths.items()
    }
    del graph["plsim"]  # it imports all, and is only the route to the helpers
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("plsim._linear.absorbed") < order.index("plsim._linear.sample")


def test_every_part_has_its_place_and_is_shipped():
    parts = {path.stem for path in PACKAGE.glob("*.py")} - {"__init__"}
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert parts | folders <= {*LAYERS, *HELPERS, "_inputs", "_data", "datasets"}
    listed = re.findall(r'"(plsim[\w.]*)"', (ROOT / "pyproject.toml").read_text())
    assert set(map(module_name, PACKAGE.glob("**/__init__.py"))) <= set(listed)


def test_extras_are_imported_only_on_use(run_python):
    printed = run_python(
        "import sys, plsim\n"
        "print(sorted({'dask', 'matplotlib', 'sklearn'} & set(sys.modules)))\n"
        "sys.modules['sklearn'] = None\n"
        "try: plsim.sklearn\n"
        "except ImportError as error: print(error)\n"
        "del sys.modules['sklearn']\n"
        "print(plsim.sklearn.SingleIndexRegressor(), hasattr(plsim, 'absent'))"
    )
    imported, refusal, resolved = printed.splitlines()
    assert imported == "[]"
    assert "plsim[sklearn]" in refusal
    assert resolved == "SingleIndexRegressor() False"


def test_unbuilt_sources_explain_themselves(tmp_path, run_python):
    (tmp_path / "plsim").mkdir()
    shutil.copy(PACKAGE / "__init__.py", tmp_path / "plsim")
    # An editable install would otherwise supply its own kernels.
    printed = run_python(
        "import sys\n"
        "sys.meta_path[:] = [f for f in sys.meta_path if 'editable' not in repr(f)]\n"
        "try: import plsim\n"
        "except ImportError as error: print(error)"
    )
    assert "not built" in printed
    assert "pip install -e ." in printed


def test_the_example_runs_without_a_warning(capsys):
    runpy.run_path(str(ROOT / "examples" / "boston.py"))
    assert "Single-Index Regression Results" in capsys.readouterr().out
