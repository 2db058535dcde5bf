from dlmcov._core.optimize.layout cimport FreeArima


cdef FreeArima as_free_arima(dict fields) except *
