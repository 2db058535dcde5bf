"""The rules of docs/architecture.md: imports point one way, and each thing stands in its place."""

import re

import pytest

from helpers import ROOT

SOURCE = ROOT / "src" / "dlmcov"
FILES = [path for path in SOURCE.rglob("*") if path.is_file() and path.suffix != ".pyc"]
CODE = [path for path in FILES if path.suffix in (".py", ".pyx", ".pxd", ".pxi")]
LAYERS = [
    "_version _base",
    "_core.base",
    "_core.roots",
    "_core.across",
    "_core.within",
    "_core.step",
    "_core.back _core.learn _core.bank",
    "_core.passes _core.search",
    "_core",
    "_kernels cython_api",
    "models",
    "data",
    "priors",
    "_engine",
    "results",
    "verbs",
    "analysis",
    "reference datasets",
    "plot",
    "cli",
    "__init__ __main__",
]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}


def module_of(path):
    return ".".join(path.relative_to(SOURCE).with_suffix("").parts)


def layer_of(module):
    parts = module.split(".")
    return ".".join(parts[:2]) if ".".join(parts[:2]) in RANKS else parts[0]


def imports_of(path):
    text = re.sub(r"(?m)^ *>>>.*", "", path.read_text())
    found = re.findall(r"(?m)^ *(?:from|c?import) dlmcov\.([\w.]+)", text)
    for names in re.findall(r"(?m)^ *from dlmcov c?import (.*)", text):
        found += names.split(", ")
    return found + ["_core.within"] * ("from algebra cimport" in text)


@pytest.mark.parametrize("path", CODE, ids=module_of)
def test_imports_point_one_way(path):
    own = layer_of(module_of(path))
    for layer in map(layer_of, imports_of(path)):
        assert RANKS[layer] <= RANKS[own], layer
        if RANKS["models"] <= RANKS[own] != RANKS["_engine"]:
            assert not RANKS["_core.base"] <= RANKS[layer] <= RANKS["_kernels"], layer


def test_a_model_kind_answers_for_itself():
    asks = re.compile(r"\.(conjugate|differenced)\b|import .*(MatrixDLM|\w+System\b)|\"dwr\" *==")
    above = [path for path in CODE if RANKS["models"] < RANKS[layer_of(module_of(path))]]
    assert len(above) > 40
    assert [module_of(path) for path in above if asks.search(path.read_text())] == ["__init__"]


def test_both_back_ends_have_the_same_primitives():
    def primitives(back_end):
        text = (SOURCE / "_core" / back_end / "algebra.pxd").read_text()
        return set(re.findall(r"\w+", " ".join(re.findall(r"cimport (\([^)]*\)|.*)", text))))

    assert primitives("within") == primitives("across") >= {"product", "factor", "root_action"}
