"""The functions that each build of the engine offers, as a table of pointers."""

from dlmcov._core.base.fields cimport Field
from dlmcov._core.base.records cimport *


cdef struct Engine:
    const char* (*estimator_name)(int) noexcept nogil  # NULL beyond the last
    void (*list_fields)(const Model*, int, Field*) noexcept nogil
    index (*scratch_size)(const Model*, int) noexcept nogil
    Status (*filter_series)(
        const Model*, const Method*, const Rows*, double*, index, index, index, Scratch*
    ) noexcept nogil
    void (*intervene)(const Model*, int, double*, double, const double*) noexcept nogil
    void (*simulate_path)(
        Status*, const Model*, const Rows*, double*, index, double*, double*, void*, Scratch*
    ) noexcept nogil
    void (*next_inflation_root)(
        double*, const Model*, double*, index, index, double, Scratch*
    ) noexcept nogil
    Status (*smooth_de_jong)(
        const Model*, const Method*, const Tape*, index, int64_t*, Scratch*
    ) noexcept nogil
    Status (*smooth_orthogonally)(
        const Model*, const Tape*, index, const int64_t*, Scratch*
    ) noexcept nogil
    Status (*find_rts_gains)(const Model*, const Tape*, Scratch*) noexcept nogil
    index (*steady_size)(const Model*) noexcept nogil
    index (*collapse_size)(index, index) noexcept nogil
    bint (*plan_collapse)(
        const Collapse*, index, const double*, const double*, const int64_t*, Scratch*
    ) noexcept nogil
    bint (*has_gap)(const double*, index) noexcept nogil
    bint (*has_infinity)(const double*, index) noexcept nogil
    Status (*collapse_rows)(const Collapse*, const Rows*, index, Scratch*) noexcept nogil
    Status (*draw_states)(
        const Model*, const Method*, const Rows*, Batch, const Chains*, Scratch*
    ) noexcept nogil
    Status (*gibbs_sweep)(
        const Model*, const Method*, const Rows*, Batch, const Chains*, void**, Scratch*
    ) noexcept nogil
    Status (*loglik_gradients)(
        const Model*, const Method*, const Rows*, Batch, Tape*, Scratch*
    ) noexcept nogil
    index (*score_tape_size)(const Model*, index) noexcept nogil
    Status (*score_series)(
        const Model*, const Method*, const Rows*, double*, index, const Scores*, double*, Scratch*
    ) noexcept nogil
    index (*shared_size)(const Model*) noexcept nogil
    Status (*filter_shared)(
        const Model*, const SharedGains*, const Rows*, double*, double*, index, index, Scratch*
    ) noexcept nogil
    Status (*smooth_shared)(const Model*, const Tape*, double*, index, Scratch*) noexcept nogil
    index (*cholesky)(double*, const double*, index) noexcept nogil
    void (*square)(double*, const double*, index) noexcept nogil
