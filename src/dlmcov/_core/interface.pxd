"""The functions that each build of the engine offers, as a table of pointers."""

from dlmcov._core.records cimport Chain, Method, Model, Rows, State, Status, Work, index


cdef struct Engine:
    Status (*filter_series)(
        const Model*, const Method*, double*, index, Work*, const Rows*, index, index
    ) noexcept nogil
    void (*intervene)(const Model*, const Method*, State*, double, const double*) noexcept nogil
    void (*simulate_path)(
        Status*, const Model*, State*, Work*, const double*, index, double*, double*, void*
    ) noexcept nogil
    void (*discount_root)(double*, const double*, const Model*, index, Work*) noexcept nogil
    Status (*smooth_backward)(const Model*, Work*, double*, double*, index, index) noexcept nogil
    Status (*draw_states)(
        const Model*, const Method*, State*, Work*, const Rows*, Chain*, index, index
    ) noexcept nogil
    Status (*gibbs_sweep)(
        const Model*, const Method*, State*, Work*, const Rows*, Chain*, void*
    ) noexcept nogil
    Status (*loglik_gradient)(
        const Model*, const Method*, State*, Work*, const Rows*, double*, double*, double*
    ) noexcept nogil
    index (*cholesky)(double*, const double*, index) noexcept nogil
    void (*square)(double*, const double*, index) noexcept nogil
