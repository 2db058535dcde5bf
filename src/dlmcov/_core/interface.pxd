"""The functions that each build of the engine offers, as a table of pointers."""

from dlmcov._core.base.records cimport *


cdef struct Engine:
    index (*scratch_size)(const Model*, Estimator) noexcept nogil
    Status (*filter_series)(
        const Model*, const Method*, const Rows*, double*, index, index, index, Scratch*
    ) noexcept nogil
    void (*intervene)(const Model*, Estimator, double*, double, const double*) noexcept nogil
    void (*simulate_path)(
        Status*, const Model*, const Rows*, double*, index, double*, double*, void*, Scratch*
    ) noexcept nogil
    void (*next_drift_root)(double*, const Model*, double*, index, index, Scratch*) noexcept nogil
    Status (*smooth_quickly)(
        const Model*, const Method*, const Tape*, index, int64_t*, Scratch*
    ) noexcept nogil
    Status (*smooth_by_roots)(const Model*, const Tape*, index, Scratch*) noexcept nogil
    Status (*draw_states)(
        const Model*, const Method*, const Rows*, Batch, const Chains*, Scratch*
    ) noexcept nogil
    Status (*gibbs_sweep)(
        const Model*, const Method*, const Rows*, Batch, const Chains*, void**, Scratch*
    ) noexcept nogil
    Status (*loglik_gradients)(
        const Model*, const Method*, const Rows*, Batch, Tape*, Scratch*
    ) noexcept nogil
    index (*following_size)(const Model*) noexcept nogil
    Status (*follow_gains)(
        const Model*, const Gains*, const Rows*, double*, double*, index, index, Scratch*
    ) noexcept nogil
    Status (*follow_pulls)(const Model*, const Tape*, index, Scratch*) noexcept nogil
    index (*cholesky)(double*, const double*, index) noexcept nogil
    void (*square)(double*, const double*, index) noexcept nogil
