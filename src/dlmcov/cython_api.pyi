# Its functions are for Cython, C and Numba: see cython_api.pxd.
__pyx_capi__: dict[str, object]
