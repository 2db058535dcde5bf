"""The ensemble behind `dlmcov.auto`, as an extension module for each instruction set."""

from cpython.pycapsule cimport PyCapsule_New

from dlmcov._core.ensemble.job cimport EnsembleEngine
from dlmcov._core.ensemble.loop cimport run_ensemble, scratch_size

cdef EnsembleEngine ensemble_engine = EnsembleEngine(scratch_size, run_ensemble)
table = PyCapsule_New(&ensemble_engine, "dlmcov.ensemble", NULL)
