"""The manual's code runs, and the API page is the list of exports."""

import doctest
import importlib
import inspect
import re
import shlex
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import dlmcov
from dlmcov.cli.main import main
from helpers import ROOT, run_python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGE = Path(dlmcov.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
    if path.name not in ("__main__.py", "sktime.py")  # tests/adapters has the second's examples.
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "prices.csv").write_bytes(dlmcov.datasets.us_macro().path.read_bytes())
    names = {"__name__": "manual"}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    plt.close("all")
    for command in re.findall(
        r"^dlmcov ((?:fit|forecast|backtest) .*)", "".join(blocks(page, "sh")), re.MULTILINE
    ):
        assert main(shlex.split(command, comments=True)) == 0
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / link).exists(), link


def test_the_docstrings():
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.attempted for result in results) > 30
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("module", [dlmcov, dlmcov.datasets, dlmcov.plot, dlmcov.reference])
def test_help_shows_types_by_their_short_names(module):
    public = [getattr(module, name) for name in module.__all__]
    methods = [
        method
        for kind in filter(inspect.isclass, public)
        for name, method in inspect.getmembers(kind, inspect.isfunction)
        if name == "__init__" or not name.startswith("_")
    ]
    for function in [*filter(inspect.isfunction, public), *methods]:
        assert not re.search(r"numpy\.|dlmcov\.", str(inspect.signature(function))), function


def test_the_exports_are_what_the_api_page_documents():
    documented = set(re.findall(r"^\| `([\w.]+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE))
    modules = ("datasets", "plot", "reference")
    exported = {
        f"{module}.{name}" for module in modules for name in getattr(dlmcov, module).__all__
    }
    assert documented == exported | set(dlmcov.__all__) - set(modules)


def test_importing_it_leaves_out_the_slow_parts_of_scipy():
    loaded = run_python("import sys, dlmcov; print(*sys.modules)").split()
    assert "dlmcov" in loaded
    assert not {"scipy.fft", "scipy.optimize", "scipy.stats"} & set(loaded)


def test_what_few_programs_need_is_imported_when_it_is_first_used():
    loaded = run_python("import sys, dlmcov; print(*sys.modules)").split()
    late = ("adapters", "evaluation", "experiments", "io", "plot", "reference", "var_analysis")
    assert not {f"dlmcov.{name}" for name in late} & set(loaded)
    assert set(dlmcov.__all__) <= set(dir(dlmcov))
    with pytest.raises(AttributeError, match="no attribute 'absent'"):
        dlmcov.absent  # noqa: B018


def test_the_installing_section_names_every_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    section = (ROOT / "docs/embedding.md").read_text("utf-8").partition("## Installing")[2].lower()
    extras = project["optional-dependencies"]
    extras = {name: extras[name] for name in extras.keys() - {"test", "bench", "docs", "lint"}}
    for name, needs in {"": project["dependencies"], **extras}.items():
        text = re.search(rf"\| `{name}` .*", section)[0] if name else section
        for need in needs:
            package, version = need.split(">=")
            assert f"{package} {version}" in text, need
