"""The lanes' step for one series with p <= 2, compiled with a plain double for a vector."""

from cpython.pycapsule cimport PyCapsule_New

from dlmcov._core.lanes cimport run_lanes

runner = PyCapsule_New(<void*>run_lanes, "dlmcov.alone", NULL)
