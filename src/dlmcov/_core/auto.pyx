"""The ensemble behind `dlmcov.auto`, as an extension module for each instruction set."""

from cpython.pycapsule cimport PyCapsule_New

from dlmcov._core.ensemble.hurdle cimport run_hurdles
from dlmcov._core.ensemble.job cimport EnsembleEngine
from dlmcov._core.ensemble.loop cimport run_ensemble, scratch_size
from dlmcov._core.ensemble.tape cimport tape_size

cdef EnsembleEngine ensemble_engine = EnsembleEngine(
    scratch_size, tape_size, run_ensemble, run_hurdles
)
table = PyCapsule_New(&ensemble_engine, "dlmcov.ensemble", NULL)
