"""The batched loops, as an extension module for each instruction set.

It is compiled again with a single lane, for the scalar route.
"""

from cpython.pycapsule cimport PyCapsule_New

from algebra cimport *
from dlmcov._core.arma.filter cimport filter_arma
from dlmcov._core.passes.batched cimport lanes_scratch_size, run_lanes
from dlmcov._core.passes.batched_backward cimport run_lanes_back
from dlmcov._core.passes.batched_sampling cimport sample_in_lanes, sampling_size
from dlmcov._core.sqrtm.nodes cimport fill_nodes

from dlmcov._core.sqrtm.quadrature import inverse_root_nodes

fill_nodes(inverse_root_nodes)

cdef Lanes lanes = Lanes(
    WIDTH, lanes_scratch_size, run_lanes, run_lanes_back, sampling_size, sample_in_lanes,
    filter_arma,
)
table = PyCapsule_New(&lanes, "dlmcov.lanes", NULL)
