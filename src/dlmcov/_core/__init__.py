"""The numerical core: ``nogil`` step functions, built once for each instruction set."""
