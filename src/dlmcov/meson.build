# Cython runs once for each source. With the core's, a back end's folder is the module `algebra`.
drivers = [
  '_kernels', '_likelihood', '_arima', '_factors', '_ensemble', '_matrices', '_priors', '_pvalues',
  'cython_api',
]
# The other drivers' time goes in the core.
hot_drivers = ['_factors', '_pvalues']
pyx_sources = {
  'engine': ['_core/engine.pyx', '_core/linalg/single'],
  'batched': ['_core/batched.pyx', '_core/linalg/batched'],
  'auto': ['_core/auto.pyx', '_core/linalg/batched'],
  'cpu': ['_core/cpu.pyx', '_core'],
}
foreach name : drivers
  pyx_sources += {name: [name + '.pyx', '_core']}
  py.install_sources(name + '.pyi', subdir: 'dlmcov')
endforeach

c_sources = {}
foreach name, path : pyx_sources
  c_sources += {
    name: custom_target(
      input: path[0],
      output: name + '.c',
      depfile: name + '.c.dep',
      command: [cython, '-I' + meson.current_source_dir() / path[1], '@INPUT@', '-o', '@OUTPUT@'],
    ),
  }
endforeach

# The core is compiled for each instruction set; _core/dispatch.py chooses at import.
instruction_sets = {'baseline': []}
# MinGW cannot align the stack for AVX, so Windows gets the baseline alone.
if host_machine.cpu_family() == 'x86_64' and host_machine.system() != 'windows'
  instruction_sets += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx2', '-mfma', '-mavx512f', '-mavx512dq', '-mavx512vl'],
  }
endif

if get_option('portable') == false
  # For trying dlmcov out: a third of the work, as only the widest set that runs here is built.
  widest = 'baseline'
  foreach name, feature : {'avx2': 'avx2', 'avx512': 'avx512vl'}
    probe = 'int main(void) { return !__builtin_cpu_supports("@0@"); }'.format(feature)
    if name in instruction_sets and cc.run(probe).returncode() == 0
      widest = name
    endif
  endforeach
  instruction_sets = {widest: instruction_sets[widest]}
endif

# Clang's `flatten` inlines one level only, which would leave the lanes ten times slower.
core_flags = []
if cc.get_id().startswith('clang')
  core_flags += '-DCYTHON_INLINE=inline __attribute__((always_inline, unused))'
  unrolling = ['-fno-slp-vectorize', '-mllvm', '-unroll-runtime=false', '-mllvm', '-unroll-threshold=1500']
  core_flags += cc.has_multi_arguments(unrolling) ? unrolling : []
endif

# The step is a few long chains of arithmetic, which overlap only if they are interleaved.
lane_flags = ['-DDLMCOV_BATCHED'] + cc.get_supported_arguments('-fschedule-insns', '-fsched-pressure')
foreach build, recipe : {
  'engine': {'source': 'engine', 'flags': []},
  'batched': {'source': 'batched', 'flags': lane_flags},
  'auto': {'source': 'auto', 'flags': '-DDLMCOV_BATCHED'},
  'scalar': {'source': 'batched', 'flags': lane_flags + '-DDLMCOV_ONE_LANE'},
}
  foreach instruction_set, flags : instruction_sets
    module = build + '_' + instruction_set
    py.extension_module(
      module,
      c_sources[recipe['source']],
      c_args: [core_flags, flags, recipe['flags'], '-DPyInit_@0@=PyInit_@1@'.format(recipe['source'], module)],
      include_directories: '_core/base',
      dependencies: [numpy, numpy_random],
      install: true,
      subdir: 'dlmcov/_core',
    )
  endforeach
endforeach

foreach name : ['cpu'] + drivers
  py.extension_module(
    name,
    c_sources[name],
    include_directories: '_core/base',
    dependencies: numpy,
    override_options: [name in hot_drivers ? 'optimization=2' : 'optimization=1'],
    install: true,
    subdir: name == 'cpu' ? 'dlmcov/_core' : 'dlmcov',
  )
endforeach

py.install_sources(
  configure_file(
    input: '_version.py.in',
    output: '_version.py',
    configuration: {'VERSION': meson.project_version()},
  ),
  ['__init__.pxd', '__init__.py', '__main__.py', '_load.py', '_version.pyi', 'py.typed'],
  'cython_api.pxd',
  subdir: 'dlmcov',
)
py.install_sources('_core/__init__.py', '_core/cpu.pyi', '_core/dispatch.py', subdir: 'dlmcov/_core')
py.install_sources('_core/sqrtm/__init__.py', '_core/sqrtm/quadrature.py', subdir: 'dlmcov/_core/sqrtm')
foreach package : [
  '_base', 'adapters', 'cli', 'data', 'datasets', 'ensemble', 'estimation', 'evaluation',
  'experiments', 'filtering', 'forecasting', 'io', 'models', 'plot', 'reference', 'sampling', 'var_analysis',
]
  install_subdir(
    package,
    install_dir: py.get_install_dir() / 'dlmcov',
    install_tag: 'python-runtime',
    exclude_directories: [
      '__pycache__', 'estimators/__pycache__', 'factor_models/__pycache__',
      'large/__pycache__', 'priors/__pycache__',
      'routes/__pycache__', 'shapes/__pycache__', 'smoothing/__pycache__', 'sources/__pycache__',
      'streams/__pycache__', 'text/__pycache__', 'times/__pycache__',
    ],
  )
endforeach
