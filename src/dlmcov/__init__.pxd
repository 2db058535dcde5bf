# Lets other packages `cimport dlmcov.cython_api`.
