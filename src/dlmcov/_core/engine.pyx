"""The core as an extension module. It is compiled once for each instruction set."""

from cpython.pycapsule cimport PyCapsule_New

from dlmcov._core.backward cimport smooth_backward
from dlmcov._core.filtering cimport apply_intervention, filter_series
from dlmcov._core.gibbs cimport draw_states, gibbs_sweep
from dlmcov._core.gradient cimport loglik_gradient
from dlmcov._core.interface cimport Engine
from dlmcov._core.nodes cimport Nodes, middle_nodes, narrow_nodes, tight_nodes, wide_nodes
from dlmcov._core.simulation cimport simulate_path
from dlmcov._core.square_root_form cimport discount_root
from dlmcov._core.triangular cimport cholesky, square

from dlmcov._core.quadrature import inverse_root_nodes


cdef void fill_nodes(Nodes* nodes):
    for k, (shift, weight) in enumerate(inverse_root_nodes(nodes.lowest, nodes.count).T):
        nodes.shifts[k], nodes.weights[k] = shift, weight


fill_nodes(&tight_nodes)
fill_nodes(&narrow_nodes)
fill_nodes(&middle_nodes)
fill_nodes(&wide_nodes)

cdef Engine engine = Engine(
    filter_series=filter_series,
    intervene=apply_intervention,
    simulate_path=simulate_path,
    discount_root=discount_root,
    smooth_backward=smooth_backward,
    draw_states=draw_states,
    gibbs_sweep=gibbs_sweep,
    loglik_gradient=loglik_gradient,
    cholesky=cholesky,
    square=square,
)

table = PyCapsule_New(&engine, "dlmcov.engine", NULL)
