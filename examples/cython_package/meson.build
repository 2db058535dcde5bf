project('trendwatch', 'c', 'cython')

# Cython finds dlmcov/cython_api.pxd on Python's path. There is nothing to link.
import('python').find_installation(pure: false).extension_module(
  'trendwatch',
  'trendwatch.pyx',
  install: true,
)
