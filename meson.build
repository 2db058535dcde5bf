project(
  'dlmcov',
  'c',
  version: '0.1.0',
  meson_version: '>= 1.4',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)
fs = import('fs')
cc = meson.get_compiler('c')

find_folder = 'import importlib.util as u, sys; print(u.find_spec(sys.argv[1]).submodule_search_locations[0])'
scipy_dir = run_command(py, '-c', find_folder, 'scipy', check: true).stdout().strip()
numpy_dir = run_command(py, '-c', find_folder, 'numpy', check: true).stdout().strip()

# One typedef for every LAPACK integer: SciPy has `blas_int` from 1.18 on.
has_blas_int = fs.read(scipy_dir / 'linalg/cython_lapack.pxd').contains('blas_int')
configure_file(
  input: 'src/dlmcov/_core/base/lapack_integer.pxd.in',
  output: 'lapack_integer.pxd',
  configuration: {
    'DEFINITION': has_blas_int ? 'from scipy.linalg.cython_lapack cimport blas_int\nctypedef blas_int' : 'ctypedef int',
  },
)

numpy = declare_dependency(
  compile_args: ['-I' + numpy_dir / '_core/include', '-DNPY_NO_DEPRECATED_API=NPY_2_0_API_VERSION'],
)
numpy_random = [
  cc.find_library('npyrandom', dirs: numpy_dir / 'random/lib', static: true),
  cc.find_library('npymath', dirs: numpy_dir / '_core/lib', static: true),
  cc.find_library('m', required: false),
]

checked = get_option('boundscheck') ? 'True' : 'False'
# Cython reads the .pxd files of the SciPy and NumPy that were probed, whichever interpreter runs it.
# Python's search for cycles would take a third of its time.
cython = [
  meson.is_cross_build() ? find_program('python3', native: true) : py,
  '-c', 'import gc; gc.disable(); from Cython.Compiler.Main import setuptools_main as m; m()',
  '--depfile',
  '-I' + meson.project_source_root() / 'src',
  '-I' + meson.project_build_root(),
  '-I' + fs.parent(scipy_dir),
  '-I' + fs.parent(numpy_dir),
  '-Xlanguage_level=3,cdivision=True,wraparound=False,auto_pickle=False',
  '-Xboundscheck=@0@,initializedcheck=@0@'.format(checked),
]
c_flags = [
  '-fno-math-errno', # so that sqrt is one instruction; results are the same
  '-ffp-contract=fast', # fused multiply-adds, which is GCC's default and not Clang's
  # The vector code is explicit, and must be left alone: GCC 12's if-conversion turns a scalar
  # condition around AVX-512 arithmetic into a mask of one lane.
  '-fno-tree-vectorize',
  '-fno-tree-loop-if-convert',
  # These double the time to compile, and gain nothing here.
  '-fno-gcse',
  '-fno-gcse-after-reload',
  '-fno-ipa-cp-clone',
  '-fno-split-loops',
  '-fno-split-paths',
  '-fno-tree-partial-pre',
  '-fno-tree-loop-distribute-patterns', # short loops would become calls of memcpy
  '-fno-unswitch-loops',
  '--param=ggc-min-heapsize=524288', # GCC then collects its garbage less often
  '-Wno-attributes',
  '-Wno-maybe-uninitialized',
  '-Wno-unused-function',
]
add_project_arguments(cc.get_supported_arguments(c_flags), language: 'c')

subdir('src/dlmcov')
