"""The plain records that the drivers hand to the core. Matrices are row-major.

A *root* of a covariance C is an upper triangular U with U'U = C. Where its diagonal has a zero,
that whole row is zero.
"""

from libc.stdint cimport int64_t

ctypedef Py_ssize_t index
ctypedef int Status

cdef enum:  # statuses
    OK = 0
    INTERRUPTED = 1
    FORECAST_COV_SINGULAR = 2
    OBS_COV_SINGULAR = 3
    STATE_OVERFLOW = 4
    FORECAST_OVERFLOW = 5
    LAPACK_FAILED = 6
    DECLINED = 7  # the lanes leave the row to the general route

cdef enum:  # the rows of estimators/table.pxd
    KNOWN = 0
    SPECTRAL = 1
    SCORING = 2
    BLOCK_SCORING = 3

cdef enum:  # structures of Σ
    FULL = 0
    DIAGONAL = 1
    SHRUNK = 2

cdef enum:
    BLOCK_ROWS = 32
    MAX_LANES = 8
    MAX_LANE_SERIES = 8
    MAX_LANE_STATES = 16
    MAX_SPARSE_LANE_STATES = 32  # where G is mostly zeros
    TINY_SERIES = 2  # Every model up to these sizes has unrolled loops.
    TINY_STATES = 4


cdef extern from *:
    const double VAGUE_RATIO "100.0"  # a diffuse state's Q is at least this many times S


cdef struct Strided:
    # An array for each series and row. A stride of 0 means that they share one.
    const double* data  # NULL for zero
    index row_stride
    index series_stride


cdef struct BlockRates:
    # A block's eigenvalue in continuous time is -λ - iω.
    double decay  # λ
    double frequency  # ω
    double scale  # c: the block's noise has c² times the intensity of one that does not decay
    double scale_slope  # d log c / dλ


cdef struct Continuous:
    # The blocks of a model in continuous time; see continuous/steps.pxd.
    index n_blocks  # 0 in discrete time
    const int64_t* blocks  # (n_blocks, 3): the kind, the first state and the number of states
    index spacing  # between the states of a block
    index n_pairs
    const int64_t* pairs  # (n_pairs, 2): the blocks between which Ω may not be zero, each pair once
    Strided rates  # the `BlockRates` of each block


cdef struct Model:
    # The series of a batch share sizes and structure, and may differ in their numbers.
    index n_series
    index p  # rows of the design: n_series, or 1 in a conjugate model
    index d  # states (for each series, in a conjugate model)
    Strided design  # F', (p, d), zero where a regressor goes
    Strided transition  # G, (d, d); NULL stands for the identity
    Strided evolution  # Ω, (d, d)
    Strided evolution_root
    Strided frozen_root  # if given, the root of the covariance that replaces the discounts
    Strided noise  # known, (p, p): adds to Σ in a model without lags
    Strided control  # B, (d, n_exog): B x adds to the state
    Strided intercept  # c, (d,): so does this
    Strided discounts  # (n_discounts,)
    bint sparse_design
    bint observes_first_states  # F' is [I, 0], as for levels and trends
    bint sparse_transition
    bint conjugate
    bint differenced  # the model describes y_t - y_(t-1)
    bint nested  # the discounts' rule; their blocks then cover the states, by falling discount
    bint holds_inflation  # whether the state has room for that, as any discount needs
    bint holds_plain_cov  # whether it has room for the estimate of Σ before shrinkage
    index n_discounts
    const int64_t* discount_spans  # (n_discounts, 2): the first state, and one past the last
    const int64_t* owners  # (d,): the one series that a state moves, or -1; NULL if none has one
    index n_exog
    index n_lags
    index n_regressors
    # (n_regressors, 2): the first of the regressor's p states, and its place in [exog, lags]
    const int64_t* regressors
    Continuous continuous  # The last entry of a row's exog is then its step Δ.


cdef struct Method:
    int estimator
    double obs_discount
    int structure
    double dof  # of the errors; infinite if they are normal
    # kalman/robust.pxd explains these four.
    double student_share  # κ
    double student_gain  # c
    double student_tail  # what a row in the far tail stands for, in units of ν + 2 q
    double student_excess  # the γ of Student-t errors
    bint lapack_only
    bint always_square_root
    bint keeps_inflation  # form the root of what the discounts add, even where that is not needed
    bint keeps_rotations  # for smoothers/orthogonal.pxd; needs `always_square_root`
    bint standardize  # compute z even if the estimator has no use for it
    const void* lanes  # the `Lanes` that may take rows from the general route, or NULL


cdef struct Watchdog:
    bint (*should_stop)(void* context) noexcept nogil  # may be NULL
    void* context
    double effort  # roughly nanoseconds since it was last asked


cdef struct Scratch:
    # One thread's.
    double* memory
    double* for_lanes  # aligned
    Watchdog watchdog
    double* for_steady  # NULL to do without the steady state
    bint keeps_gains  # whether every call has the same filter and paths, as in a stream
    bint has_gains  # whether the last of them left its steady gains here


cdef enum:
    PATH_OBS_COV
    PATH_STATE_VAR
    PATH_STATE_COV
    PATH_PRIOR_MEAN  # a; not of a conjugate model
    PATH_FORECAST_MEAN
    PATH_FORECAST_COV
    PATH_FORECAST_VAR  # its diagonal
    PATH_ERROR
    PATH_STD_ERROR
    PATH_LOG_DENSITY
    PATH_DOF
    PATH_ESTIMATE_WEIGHT  # n, and the share of S in Q
    PATH_VAGUE
    PATH_LAGS
    PATH_LAG_NOISE
    # The *tape*, which the backward loops read.
    PATH_STATE_MEAN
    PATH_STATE_ROOT
    PATH_INFLATION_ROOT  # needs `always_square_root`
    PATH_ROTATIONS  # needs `keeps_rotations`
    PATH_DESIGN
    PATH_IS_INFLATED  # whether the next is written; it must hold zeros
    PATH_INFLATION  # what smoothers/discount_adjoint.pxd needs of a row whose W was formed
    PATH_INNOVATION
    PATH_GAINS  # H, K and w of the row's innovation form
    PATH_POLAR  # the rotation that takes w to z; needs the general route
    # Only steady rows write these two. The first must hold zeros.
    PATH_STEADY  # how many entries back lie the row's covariances and gains, which it leaves out
    PATH_WHITE_ERROR  # w
    N_PATHS


cdef struct Sums:
    # What a simulation study adds up as the filter goes. An error is an estimate less the truth.
    const double* truth  # (p, p): Σ's upper triangle, and its correlations below the diagonal
    const double* quantiles  # (n_rows,): the half-width of an interval, in units of sqrt(Q_ii)
    double* errors  # (n_rows, p, p, 3): laid out like `truth`, the powers 1, 2 and 4
    double* scores  # (series, 3, p): z², values covered and values seen


cdef struct Rows:
    # A batch of series of n_rows rows each, and where their results go.
    index n_rows
    Strided y
    Strided exog
    Strided obs_scale_root  # (p,): D, where a row's errors have the covariance D Σ D; NULL for I
    Strided obs_root  # (p, p): only to simulate, the root of a Σ that changes; NULL for the state's
    double* paths[N_PATHS]  # NULL where not wanted
    index spare_rows  # that each series has in the paths beyond its n_rows
    const Sums* sums  # or NULL; needs rows without gaps


cdef struct Batch:
    # At most MAX_LANES records.
    double* records
    index record_size
    index count


cdef struct LaneGroup:
    # Series that are at the same row and run together. Idle lanes repeat the last one.
    index count
    index series[MAX_LANES]
    double* records  # of the whole batch
    index record_size
    index row  # of `Rows`; moves on to `stop`, or to the first row that fails or is declined
    index stop
    # The general route, on those rows of a record's scoring buffer that the lanes decline.
    Status (*replay)(
        const Model*, const Method*, double*, index, index, index, Scratch*
    ) noexcept nogil


cdef struct Tape:
    # What the forward loop kept of a batch; NULL where not needed. Each series has n_rows + 1
    # entries, and the model's row first_row + t leads from entry t to the next.
    index first_row
    index n_rows
    Strided exog  # row t leads to entry t + 1; needed under a control, and for the steps
    double* means
    double* roots
    double* steady  # PATH_STEADY and PATH_WHITE_ERROR
    double* white_errors
    const double* rotations  # to smooth or to sample by smoothers/orthogonal.pxd
    const double* normals  # to sample the states
    double* covs  # these four, and the bars, to smooth them quickly
    const double* gains
    const double* designs  # NULL if the model has but one
    double* signal_covs  # NULL if they are not wanted
    double* rts_gains  # each J', for a batch that shares them
    double* innovations  # these two for the gradients
    double* bars  # one entry: what is carried back from row to row
    double* starts  # the records before the first row, which say what states wait for a series
    double* transition_bars  # one entry, the gradient in G; it needs `means` and `covs`
    double* is_inflated  # these three under discounts, whose own gradient needs `covs` too
    double* inflations
    double* held_bars  # one entry
    double* entry_bars  # one entry, the gradients in F', c and B; only on the general route
    Strided obs_scale_root  # for those, like `exog`


cdef struct Scores:
    # The disturbance smoother's sums over rows; see smoothers/disturbance.pxd. A score is twice the
    # log-likelihood's gradient.
    double* obs_score  # Σ (u u' - D), (p, p)
    double* obs_information  # Σ D
    double* counts  # of the rows in which both series have a value; or NULL
    double* evolution_score  # Σ (ā ā' - N̄), (d, d); these three are NULL if they are not wanted
    double* evolution_information  # Σ N̄
    double* prior_score  # r r' - N, before the first row
    double* lags  # Σ ρ_k² times the rows that it stands for, and those rows


cdef struct SharedGains:
    # The paths of a series of zeros, which all of a batch share if Σ is known.
    index first_row
    const double* designs
    const double* innovations
    const double* log_densities
    const double* polars  # NULL unless z is wanted


cdef struct Collapse:
    # The arrays of passes/collapse.pxd. The last three have an entry for each series and row.
    index p
    index r
    index d
    Strided weights  # the diagonal of Σ^(-1/2)
    Strided basis  # B, (p, r)
    Strided loadings  # T, (r, d)
    double* y  # y*
    double* designs  # U T; NULL if no row has a gap
    double* densities  # the log density of the rest


cdef struct Chains:
    # Gibbs chains, one after another in each array. The first of n_rows + 1 entries is the prior's.
    const double* obs_scale  # each n_0 S_0
    double obs_weight  # n_0
    const double* evolution_scale  # likewise for Ω, (d, d); NULL if Ω is not sampled
    double evolution_weight
    index n_groups
    const int64_t* groups  # (d,): the block of Ω that a state belongs to, or -1
    const int64_t* sizes  # of each block. Its states, in order, are so many copies of it
    double* obs_cov  # the current draws
    double* evolution
    double* evolution_root
    double* states
    double* roots
    double* rotations  # NULL unless the method keeps them
    double* steady  # as in `Tape`; NULL to do without
    double* normals
    double* designs  # NULL unless the model has regressors
    double* differences  # scratch that they share, of 3 n_rows max(p, d)
    const void* lanes  # the `Lanes` that draw the states in place of FFBS, or NULL
    double* for_lanes  # their scratch


cdef struct Arma:
    # One series' ARIMA filter for arma/filter.pxd, with other coefficients in each lane.
    index n_ar  # the degrees of φ(L), θ(L) and δ(L)
    index n_ma
    index n_differences
    const double* differences  # δ(L); each polynomial runs from its constant, which is 1
    const double* polynomials[MAX_LANES]  # φ(L), and then θ(L)
    index n_rows
    index n_columns
    const double* rows  # the last column is y, or NaN
    double* whitened  # gets the first lane's V, unless it is NULL
    double log_determinants[MAX_LANES]  # These three are the results.
    double squares[MAX_LANES]  # RSS
    index count  # m


cdef struct Lanes:
    index width
    index (*scratch_size)(const Model*, int) noexcept nogil  # in doubles
    void (*run)(const Model*, const Method*, const Rows*, LaneGroup*, Scratch*) noexcept nogil
    void (*run_back)(const Model*, const Tape*, LaneGroup*, Scratch*) noexcept nogil
    index (*sampling_size)(const Model*, index) noexcept nogil  # in doubles, for so many rows
    bint (*sample)(const Model*, const Rows*, const Chains*, const LaneGroup*) noexcept nogil
    index (*filter_arma)(Arma*, double*) noexcept nogil  # Without memory, it only counts.


cdef inline const double* at(Strided array, index series, index row) noexcept nogil:
    if array.data == NULL:
        return NULL
    return array.data + series * array.series_stride + row * array.row_stride


cdef inline index next_review(index row) noexcept nogil:
    """The form of P and the kernel are reconsidered after 8 and 16 rows, and then every 32."""
    return 8 if row < 8 else 16 if row < 16 else row + BLOCK_ROWS - row % BLOCK_ROWS


cdef inline bint is_review(index row) noexcept nogil:
    return row == next_review(row - 1)


cdef inline bint is_static(const Model* model) noexcept nogil:
    """Whether Ω is zero."""
    return (
        model.n_discounts == 0 and model.evolution.data == NULL and model.frozen_root.data == NULL
    )


cdef inline bint has_shift(const Model* model) noexcept nogil:
    """Whether an intercept or a control adds to the state."""
    return model.intercept.data != NULL or model.control.data != NULL


cdef inline bint is_continuous(const Model* model) noexcept nogil:
    return model.continuous.n_blocks > 0


cdef inline bint transition_varies(const Model* model) noexcept nogil:
    return model.transition.row_stride or is_continuous(model)


cdef inline bint is_tiny(const Model* model) noexcept nogil:
    return model.p <= TINY_SERIES and model.d <= TINY_STATES and not model.conjugate


cdef inline bint fits_lanes(const Model* model) noexcept nogil:
    """The lanes support models of these sizes, without known noise, an intercept or a control."""
    return (
        model.n_series <= MAX_LANE_SERIES and model.noise.data == NULL and not has_shift(model)
        and model.d <= (MAX_SPARSE_LANE_STATES if model.sparse_transition else MAX_LANE_STATES)
    )


cdef inline bint suits_lanes(const Model* model, const Method* method) noexcept nogil:
    """The lanes support these estimators, with normal errors and a full Σ."""
    return (
        method.estimator in (KNOWN, SPECTRAL, SCORING) and method.structure == FULL
        and not method.dof < 1e300 and not method.always_square_root and fits_lanes(model)
    )


cdef inline bint has_fixed_system(const Model* model) noexcept nogil:
    """Whether the matrices are fixed, and P has noise to converge to."""
    return (
        not (model.conjugate or model.n_regressors or model.n_lags or is_static(model))
        and model.noise.data == NULL and not (
            model.design.row_stride or transition_varies(model) or model.evolution.row_stride
            or model.frozen_root.row_stride
        )
    )


cdef inline bint has_steady_state(const Model* model, const Method* method) noexcept nogil:
    """Whether Σ is fixed too, for good or over a block of rows."""
    return (
        method.estimator in (KNOWN, BLOCK_SCORING) and has_fixed_system(model)
        and not (method.dof < 1e300 or method.lapack_only)
    )


cdef inline index mean_size(const Model* model) noexcept nogil:
    return model.d * model.n_series if model.conjugate else model.d


cdef inline index innovation_size(index p, index d) noexcept nogil:
    """The doubles that the likelihood's gradient keeps of each row."""
    return p * (p + 2 * d + 1)


cdef inline index inflation_size(index d) noexcept nogil:
    """The doubles of PATH_INFLATION; see `Inflation` in kalman/work.pxd."""
    return 2 * d * d + 4 * d


cdef inline index gains_size(const Model* model) noexcept nogil:
    """The doubles that de Jong's smoother keeps of each row."""
    return 2 * model.p * model.d + model.n_series


cdef inline index de_jong_size(const Model* model) noexcept nogil:
    """What the smoother carries back; see smoothers/de_jong.pxd."""
    return 2 * (mean_size(model) + model.d * model.d) + 1


cdef inline index rotations_size(const Model* model) noexcept nogil:
    """The doubles that smoothers/orthogonal.pxd keeps of each row."""
    return 2 * model.d * model.d + mean_size(model)


cdef inline index bars_size(index p, index d) noexcept nogil:
    """The gradients in Σ, Ω, P, m, each log δ and each λ and ω; see smoothers/adjoint.pxd."""
    return p * p + 2 * d * d + 4 * d


cdef inline index entry_bars_size(const Model* model) noexcept nogil:
    return model.d * (model.p + 1 + model.n_exog)


cdef inline bint interrupted(Watchdog* watchdog, double effort) noexcept nogil:
    """Count the work done, and every 20 ms or so ask whether to stop.

    After a yes it asks at once, as a trial step may have taken that answer for its own failure.
    """
    watchdog.effort += effort
    if watchdog.effort < 2e7:
        return False
    if watchdog.should_stop != NULL and watchdog.should_stop(watchdog.context):
        return True
    watchdog.effort = 0
    return False


cdef inline double step_effort(index p, index d) noexcept nogil:
    cdef double size = p + d
    return 100 + size * size * (4 + 0.25 * size)
