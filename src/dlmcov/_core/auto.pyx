"""The bank of candidates behind `dlmcov.auto`. It is compiled for each instruction set."""

from cpython.pycapsule cimport PyCapsule_New

from dlmcov._core.ensemble.job cimport Forecaster
from dlmcov._core.ensemble.loop cimport run_bank, scratch_size

cdef Forecaster forecaster = Forecaster(scratch_size, run_bank)
table = PyCapsule_New(&forecaster, "dlmcov.forecaster", NULL)
