"""The examples of the README, the manual and the docstrings do what they show."""

import doctest
import importlib
import json
import pkgutil
import re
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import plsim

ROOT = Path(__file__).resolve().parent.parent
README = ROOT / "README.rst"
PAGES = sorted((ROOT / "docs").glob("*.rst"))
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.fixture(autouse=True)
def _no_windows_and_no_litter(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def run(examples):
    """Run a doctest, and fail with its report."""
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=FLAGS)
    if runner.run(examples, out=report.append).failed:
        pytest.fail("".join(report), pytrace=False)


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda path: path.stem)
def test_examples_of_the_manual(page):
    text = page.read_text(encoding="utf-8")
    run(doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0))


def test_examples_of_the_docstrings():
    found = [
        examples
        for module in pkgutil.walk_packages(plsim.__path__, "plsim.")
        for examples in doctest.DocTestFinder().find(
            importlib.import_module(module.name), globs={}
        )
        if examples.examples
    ]
    assert found
    for examples in found:
        run(examples)


def test_the_readme_links_to_every_page():
    text = README.read_text(encoding="utf-8")
    linked = {ROOT / target for target in re.findall(r"<([\w./]+)>`_", text)}
    assert {page for page in PAGES if page.stem != "changelog"} <= linked


def test_the_reference_covers_the_public_names():
    pages = [*PAGES, *(ROOT / "docs" / "api").glob("*.rst")]
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    documented = set(re.findall(r"\.\. auto\w+:: plsim\.(\w+)", text))
    assert set(plsim.__all__) <= documented


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_stored_with_clean_output(notebook):
    for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            assert cell["execution_count"], "Run make notebooks."
            for output in cell["outputs"]:
                assert output["output_type"] != "error"
                # A warning is printed with the path of the machine that gave it.
                assert output.get("name") != "stderr"


def test_the_release_files_name_this_version():
    assert f"version: {plsim.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"\n{plsim.__version__}\n" in (ROOT / "CHANGELOG.rst").read_text("utf-8")
