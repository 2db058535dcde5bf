"""Kalman filtering and RTS smoothing of a batch that shares its gains.

Only the means are per series. They are the columns of a matrix.
"""

from dlmcov._core.base.simd cimport LANES, lane_load, lane_store, lane_t
from dlmcov._core.base.simd cimport splat as lane_splat
from dlmcov._core.kalman.condition cimport Innovation, innovation_at
from dlmcov._core.kalman.matrices cimport *
from dlmcov._core.linalg.single.transposes cimport transpose_part

cdef enum:
    PIECE = 256  # doubles of one series that are read or written together
    FEW_TERMS = 12  # up to which a product is done sooner than its tiles are chosen

cdef extern from *:
    const index COLUMNS "(LANES * 3)"


cdef struct Piece:
    # Some rows of some series, which lie in arrays (series, n_rows, width) outside.
    index first_series
    index n_series
    index first_row
    index n_rows
    index all_rows


cdef inline index piece_rows(const Model* model) noexcept nogil:
    return max(PIECE // max(model.p, model.d), <index>1)


cdef inline index shared_size(const Model* model) noexcept nogil:
    cdef index p = model.p, d = model.d
    return COLUMNS * (piece_rows(model) * (d + 3 * p + 1) + 2 * d + 2 * p + 1) + 80 + 9 * GAP


cdef inline void read_piece(
    double* columns, const double* array, Piece piece, index width
) noexcept nogil:
    cdef index stride = piece.all_rows * width
    cdef index first = 0
    array += piece.first_series * stride + piece.first_row * width
    while first < piece.n_series:  # Prefetchers can follow a few series at a time.
        transpose_part(
            columns + first, COLUMNS, array + first * stride, stride,
            min(piece.n_series - first, <index>LANES), piece.n_rows * width,
        )
        first += LANES


cdef inline void write_piece(
    double* array, const double* columns, Piece piece, index width
) noexcept nogil:
    cdef index stride = piece.all_rows * width
    if array != NULL:
        array += piece.first_series * stride + piece.first_row * width
        transpose_part(array, stride, columns, COLUMNS, piece.n_rows * width, piece.n_series)


cdef inline void multiply_columns(
    double* out, const double* base, double scale, const double* a, bint transpose_a,
    const double* columns, index rows, index inner,
) noexcept nogil:
    """out = base + scale op(A) columns, where NULL stands for the identity."""
    cdef lane_t sums[3]
    cdef double weight
    cdef index i, j, k
    if a == NULL:
        add_combination(out, base, &scale, columns, 1, rows * COLUMNS)
        return
    if rows * inner > FEW_TERMS:
        product(out, base, scale, a, transpose_a, columns, rows, inner, COLUMNS, False)
        return
    for i in range(rows):
        for j in range(3):
            sums[j] = lane_splat(0) if base == NULL else lane_load(base + i * COLUMNS + j * LANES)
        for k in range(inner):
            weight = scale * (a[k * rows + i] if transpose_a else a[i * inner + k])
            for j in range(3):
                sums[j] += weight * lane_load(columns + k * COLUMNS + j * LANES)
        for j in range(3):
            lane_store(out + i * COLUMNS + j * LANES, sums[j])


cdef inline void find_densities(
    double* densities, const double* white, double constant, index p
) noexcept nogil:
    """constant - w'w / 2"""
    cdef lane_t total, w
    cdef index i, j
    for j in range(COLUMNS // LANES):
        total = lane_splat(0)
        for i in range(p):
            w = lane_load(white + i * COLUMNS + j * LANES)
            total += w * w
        lane_store(densities + j * LANES, constant - 0.5 * total)


cdef inline Status filter_shared(
    const Model* model, const SharedGains* gains, const Rows* rows, double* last_means,
    double* logliks, index first, index stop, Scratch* scratch,
) noexcept nogil:
    """Take the means, and add to the log-likelihoods, of the series from `first` to `stop`."""
    cdef index i, k, t, p = model.p, d = model.d, height = piece_rows(model)
    cdef Arena arena = Arena(scratch.memory, 0)
    cdef double* means = take_aligned(&arena, COLUMNS * (height + 1) * d)  # with the one before
    cdef double* forecasts = take_aligned(&arena, COLUMNS * height * p)
    cdef double* errors = take_aligned(&arena, COLUMNS * height * p)
    cdef double* std_errors = take_aligned(&arena, COLUMNS * height * p)
    cdef double* densities = take_aligned(&arena, COLUMNS * height)
    cdef double* prior = take_aligned(&arena, COLUMNS * d)
    cdef double* seen = take_aligned(&arena, COLUMNS * p)
    cdef double* white = take_aligned(&arena, COLUMNS * p)
    cdef double* totals = take_aligned(&arena, COLUMNS)
    cdef const double* error
    cdef Piece piece, ends
    cdef Innovation innovation
    while first < stop:
        ends = Piece(first, min(stop - first, COLUMNS), 0, 1, 1)
        piece = Piece(first, ends.n_series, 0, 0, rows.n_rows)
        read_piece(means, last_means, ends, d)
        read_piece(totals, logliks, ends, 1)
        while piece.first_row < rows.n_rows:
            if interrupted(&scratch.watchdog, 2.0 * COLUMNS * height * (p + d) * (p + d)):
                return INTERRUPTED
            piece.n_rows = min(height, rows.n_rows - piece.first_row)
            read_piece(errors, rows.y.data, piece, p)
            for k in range(piece.n_rows):
                t, i = piece.first_row + k, k * p * COLUMNS
                innovation = innovation_at(
                    <double*>gains.innovations + t * innovation_size(p, d), p, d
                )
                multiply_columns(
                    prior, NULL, 1, at(model.transition, 0, gains.first_row + t), False,
                    means + k * d * COLUMNS, d, d,
                )
                multiply_columns(
                    forecasts + i, NULL, 1, gains.designs + t * p * d, False, prior, p, d
                )
                add_scaled(errors + i, -1, forecasts + i, p * COLUMNS)
                error = without_gaps(errors + i, at(rows.y, first, t), seen, p)
                multiply_columns(white, NULL, 1, innovation.whitener, False, error, p, p)
                multiply_columns(
                    means + (k + 1) * d * COLUMNS, prior, 1, innovation.gain, True, white, d, p
                )
                if gains.polars != NULL:
                    multiply_columns(
                        std_errors + i, NULL, 1, gains.polars + t * p * p, True, white, p, p
                    )
                find_densities(densities + k * COLUMNS, white, gains.log_densities[t], p)
                if not isnan(gains.log_densities[t]):
                    add_scaled(totals, 1, densities + k * COLUMNS, COLUMNS)
            write_piece(rows.paths[PATH_STATE_MEAN], means + d * COLUMNS, piece, d)
            write_piece(rows.paths[PATH_FORECAST_MEAN], forecasts, piece, p)
            write_piece(rows.paths[PATH_ERROR], errors, piece, p)
            write_piece(rows.paths[PATH_STD_ERROR], std_errors, piece, p)
            write_piece(rows.paths[PATH_LOG_DENSITY], densities, piece, 1)
            copy(means, means + piece.n_rows * d * COLUMNS, d * COLUMNS)
            piece.first_row += piece.n_rows
        write_piece(last_means, means, ends, d)
        write_piece(logliks, totals, ends, 1)
        first += COLUMNS
    return OK


cdef inline const double* without_gaps(
    const double* errors, const double* y, double* spare, index p
) noexcept nogil:
    """The errors with zero where y is missing; in `spare`, if that changes them."""
    cdef const double* result = errors
    cdef index i
    for i in range(p):
        if isnan(y[i]):
            if result == errors:
                copy(spare, errors, p * COLUMNS)
            result = spare
            fill(spare + i * COLUMNS, 0, COLUMNS)
    return result


cdef inline Status smooth_shared(
    const Model* model, const Tape* tape, double* smoothed, index n_series, Scratch* scratch
) noexcept nogil:
    """Find m + J (later - G m) with the shared RTS gains. `smoothed` may be the tape's means."""
    cdef index k, t, first = 0, d = model.d, size = d * COLUMNS, height = piece_rows(model)
    cdef Arena arena = Arena(scratch.memory, 0)
    cdef double* means = take_aligned(&arena, (height + 1) * size)
    cdef double* revision = take_aligned(&arena, size)
    cdef double* mean
    cdef Piece piece
    while first < n_series:
        piece = Piece(first, min(n_series - first, COLUMNS), tape.n_rows, 1, tape.n_rows + 1)
        read_piece(means, tape.means, piece, d)
        write_piece(smoothed, means, piece, d)
        while piece.first_row > 0:
            if interrupted(&scratch.watchdog, 2.0 * size * height * d):
                return INTERRUPTED
            piece.n_rows = min(height, piece.first_row)
            piece.first_row -= piece.n_rows
            copy(means + piece.n_rows * size, means, size)
            read_piece(means, tape.means, piece, d)
            for k in range(piece.n_rows - 1, -1, -1):
                t, mean = piece.first_row + k, means + k * size
                multiply_columns(
                    revision, mean + size, -1, at(model.transition, 0, tape.first_row + t), False,
                    mean, d, d,
                )
                multiply_columns(mean, mean, 1, tape.rts_gains + t * d * d, True, revision, d, d)
            write_piece(smoothed, means, piece, d)
        first += COLUMNS
    return OK
