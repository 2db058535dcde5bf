"""The rules of docs/architecture.md: imports point one way, and each thing stands in its place."""

import inspect
import re

import pytest

import dlmcov
from helpers import ROOT

SOURCE = ROOT / "src" / "dlmcov"
PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
CODE = [path for path in SOURCE.rglob("*") if path.suffix in (".py", ".pyx", ".pxd", ".pxi")]
DRIVERS = [path.stem for path in sorted(SOURCE.glob("*.pyx"))]
LAYERS = """
    _version _base _core.base _core.sqrtm _core.linalg.batched _core.linalg.single _core.models
    _core.continuous _core.pvalues _core.kalman _core.ensemble _core.smoothers _core.estimators
    _core.factor_models _core.optimize _core.arma _core.passes _core _kernels _likelihood _arima
    _factors _matrices _priors _ensemble _pvalues cython_api data models forecasting filtering
    estimation sampling ensemble _load var_analysis evaluation experiments reference datasets io
    adapters plot cli __init__ __main__
""".split()


def module_of(path):
    return ".".join(path.relative_to(SOURCE).with_suffix("").parts)


def layer_of(module):
    return max((layer for layer in LAYERS if f"{module}.".startswith(f"{layer}.")), key=len)


def imports_of(path):
    text = re.sub(r"(?m)^ *>>>.*", "", path.read_text("utf-8"))
    assert not re.search(r"(?m)^ *(from \.|c?import dlmcov$)", text), "the checks would miss this"
    found = re.findall(r"(?m)^ *(?:from|c?import) dlmcov\.([\w.]+)", text)
    for names in re.findall(r"(?m)^ *from dlmcov c?import (.*)", text):
        found += [name.split()[0] for name in names.split(", ")]
    return found + ["_core.linalg.single"] * ("from algebra cimport" in text)


@pytest.mark.parametrize("path", CODE, ids=module_of)
def test_imports_point_one_way(path):
    rank = LAYERS.index(layer_of(module_of(path)))
    for module in imports_of(path):
        assert LAYERS.index(layer_of(module)) <= rank, module
        if rank >= LAYERS.index("data") and module.startswith("_core"):
            assert module == "_core.dispatch", "Python reaches the core through the drivers"


def test_the_numerical_library_never_imports_the_file_reader():
    importers = {
        layer_of(module_of(path)) for path in CODE if "io" in map(layer_of, imports_of(path))
    }
    assert importers == {"io", "cli", "__init__"}


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_driver_takes_no_object_of_the_python_layer(driver):
    """An untyped argument is a callback, one of NumPy's generators, or an array to be checked."""
    text = (SOURCE / f"{driver}.pyx").read_text("utf-8")
    lists = re.findall(r"(?ms)^ *def \w+\((.*?)\):", text)
    arguments = [part.split("=")[0].strip() for one in lists for part in one.split(",")]
    untyped = {argument for argument in arguments if re.fullmatch(r"[a-z_]+", argument)}
    assert untyped <= {
        "self",
        "cancelled",
        "objective",
        "bit_generator",
        "y",
        "exog",
        "time",
        "stack",
    }
    assert "getattr(" not in text


def test_no_folder_has_the_name_of_a_public_function():
    functions = {name for name, _ in inspect.getmembers(dlmcov, inspect.isfunction)}
    assert len(functions) > 20
    assert not functions & {path.name for path in SOURCE.rglob("*") if path.is_dir()}


def test_a_model_kind_answers_for_itself():
    asks = re.compile(r"\.(conjugate|differenced)\b|import .*(MatrixDLM|\w+System\b)|\"dwr\" *==")
    above = LAYERS[LAYERS.index("models") + 1 :]
    askers = {
        module_of(path)
        for path in CODE
        if layer_of(module_of(path)) in above and asks.search(path.read_text("utf-8"))
    }
    assert askers == {"__init__", "filtering.running"}  # The last only passes a flag to the core.


def test_python_branches_on_no_estimator_that_learns():
    """What differs between them stands in their table."""
    branch = re.compile(r"""[=!]= "(scoring|spectral)"|estimator in \(""")
    python = [path for path in CODE if path.suffix == ".py"]
    branching = {layer_of(module_of(p)) for p in python if branch.search(p.read_text("utf-8"))}
    assert branching <= {"reference"}


def test_both_back_ends_have_the_same_primitives():
    def primitives(back_end):
        text = (SOURCE / "_core" / "linalg" / back_end / "algebra.pxd").read_text("utf-8")
        return set(re.findall(r"\w+", " ".join(re.findall(r"cimport (\([^)]*\)|.*)", text))))

    assert primitives("single") == primitives("batched") >= {"product", "factor", "root_action"}


def test_the_architecture_page_lists_every_folder():
    folders = {path.parent.name for path in CODE} - {"dlmcov"}
    assert {name for name in folders if f"{name}/" not in PAGE} == set()


def test_the_architecture_page_names_only_files_and_functions_that_exist():
    spans = set(re.findall(r"`([\w./]+)`", PAGE))
    paths = [path.as_posix() + "/" * path.is_dir() for path in SOURCE.rglob("*")]
    files = {span for span in spans if re.search(r"/$|\.(py|pyx|pxd|pxi|h)$", span)}
    in_source = {name for name in files if any(path.endswith(f"/{name}") for path in paths)}
    at_root = {name for name in files if (ROOT / name).exists()}
    assert files - in_source - at_root <= {"build/", "data/panels/", "messy/"}
    words = set(re.findall(r"\w+", " ".join(path.read_text("utf-8") for path in CODE)))
    names = {word for span in spans - files if "/" not in span for word in span.split(".") if word}
    assert names - words <= {"venv", "lint"}
