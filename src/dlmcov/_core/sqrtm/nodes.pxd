"""The nodes of quadrature.py, for four ranges of eigenvalues. A module fills them at import."""

cdef extern from *:
    """
    typedef struct {
        double lowest;
        int count;
        double shifts[120], weights[120];
    } Nodes;
    static Nodes tight_nodes = {2e-3, 16}, narrow_nodes = {1e-5, 24};
    static Nodes middle_nodes = {1e-6, 32}, wide_nodes = {1e-28, 120};
    """
    ctypedef struct Nodes:
        double lowest  # the smallest eigenvalue that they serve, as a share of the trace
        int count
        double shifts[120]
        double weights[120]

    Nodes tight_nodes
    Nodes narrow_nodes
    Nodes middle_nodes
    Nodes wide_nodes


cdef inline int fill_nodes(inverse_root_nodes) except -1:
    cdef Nodes* sets[4]
    cdef int i, k
    sets[:] = [&tight_nodes, &narrow_nodes, &middle_nodes, &wide_nodes]
    for i in range(4):
        shifts, weights = inverse_root_nodes(sets[i].lowest, sets[i].count)
        for k in range(sets[i].count):
            sets[i].shifts[k], sets[i].weights[k] = shifts[k], weights[k]
    return 0
