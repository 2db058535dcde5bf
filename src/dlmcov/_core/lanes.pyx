"""The core in lanes. It is compiled for each instruction set, and again with a single lane."""

from cpython.pycapsule cimport PyCapsule_New

from algebra cimport *
from dlmcov._core.passes.lanes cimport run_lanes

cdef Lanes lanes = Lanes(WIDTH, run_lanes)
table = PyCapsule_New(&lanes, "dlmcov.lanes", NULL)
