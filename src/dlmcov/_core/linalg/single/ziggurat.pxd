"""NumPy's normal variates, bit for bit, in half the time: their usual case needs no branch.

Of 64 random bits, 8 choose a layer, 1 the sign, and 52 a place that is accepted below the layer's
limit. Any other place goes to NumPy, from which the layers' widths and limits are measured.
"""

from libc.stdint cimport int64_t, uint64_t

from dlmcov._core.base.prelude cimport *
from dlmcov._core.linalg.single.draws cimport bitgen_t, random_standard_normal

cdef extern from *:
    """
    static double layer_widths[512];  /* by layer and sign */
    static int64_t layer_limits[512];
    """
    double layer_widths[512]
    int64_t layer_limits[512]


cdef struct Resumed:
    # A generator that first repeats bits which were taken from `source`.
    uint64_t bits
    index asked
    bitgen_t* source  # NULL while measuring


cdef inline uint64_t resumed_bits(void* state) noexcept nogil:
    cdef Resumed* resumed = <Resumed*>state
    resumed.asked += 1
    if resumed.asked == 1:
        return resumed.bits
    return 0 if resumed.source == NULL else resumed.source.next_uint64(resumed.source.state)


cdef inline double resumed_double(void* state) noexcept nogil:
    cdef Resumed* resumed = <Resumed*>state
    resumed.asked += 1
    return 0.5 if resumed.source == NULL else resumed.source.next_double(resumed.source.state)


cdef inline double numpy_normal(Resumed* resumed) noexcept nogil:
    cdef bitgen_t generator
    generator.state = resumed
    generator.next_uint64, generator.next_double = resumed_bits, resumed_double
    return random_standard_normal(&generator)


cdef inline void measure_layers() noexcept nogil:
    """Were NumPy to use its bits otherwise, the limits would be zero and it would do all."""
    cdef int64_t layer, power, place
    cdef Resumed probe
    for layer in range(512):
        probe = Resumed(1 << 9 | layer, 0, NULL)
        layer_widths[layer], layer_limits[layer] = numpy_normal(&probe), 0
        for power in range(51, -1, -1):
            place = layer_limits[layer] + (<int64_t>1 << power)
            probe = Resumed(place << 9 | layer, 0, NULL)
            if numpy_normal(&probe) == place * layer_widths[layer] and probe.asked == 1:
                layer_limits[layer] = place


cdef inline double normal_from(uint64_t bits, bitgen_t* generator) noexcept nogil:
    cdef int64_t place = (bits >> 9) & 0xfffffffffffffULL
    cdef Resumed rest
    if place < layer_limits[bits & 511]:
        return place * layer_widths[bits & 511]
    rest = Resumed(bits, 0, generator)
    return numpy_normal(&rest)


cdef inline void fill_by_ziggurat(double* out, index count, bitgen_t* generator) noexcept nogil:
    cdef bitgen_t source = generator[0]
    cdef index i
    for i in range(count):
        out[i] = normal_from(source.next_uint64(source.state), generator)


cdef inline standalone fill_from_new_stream(
    double* out, index count, bitgen_t* generator
) noexcept nogil:
    """The generator seeds Doty-Humphrey's SFC64, which stays in registers and halves the time."""
    cdef uint64_t a = generator.next_uint64(generator.state)
    cdef uint64_t b = generator.next_uint64(generator.state)
    cdef uint64_t c = generator.next_uint64(generator.state)
    cdef uint64_t bits
    cdef index i
    for i in range(count):
        bits = a + b + <uint64_t>i
        a, b, c = b ^ (b >> 11), 9 * c, (c << 24 | c >> 40) + bits
        out[i] = normal_from(bits, generator)
