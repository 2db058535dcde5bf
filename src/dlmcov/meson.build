# One source, built for each instruction set; _core/dispatch.py chooses at import.
engines = {'baseline': []}
# MinGW cannot align the stack for AVX, so Windows gets the baseline alone.
if host_machine.cpu_family() == 'x86_64' and host_machine.system() != 'windows'
  engines += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx2', '-mfma', '-mavx512f', '-mavx512dq', '-mavx512vl'],
  }
endif

foreach name, flags : engines
  foreach source, own_flags : {'engine': [], 'alone': ['-DDLMCOV_ONE_LANE']}
    module = source + '_' + name
    py.extension_module(
      module,
      '_core' / source + '.pyx',
      cython_args: ['--module-name', 'dlmcov._core.' + module],
      c_args: flags + own_flags,
      include_directories: '_core',
      dependencies: [numpy, numpy_random],
      install: true,
      subdir: 'dlmcov/_core',
    )
  endforeach
endforeach

py.extension_module('cpu', '_core/cpu.pyx', install: true, subdir: 'dlmcov/_core')

foreach name : ['_kernels', '_posterior', '_stream', 'cython_api']
  py.extension_module(
    name,
    name + '.pyx',
    dependencies: numpy,
    override_options: ['optimization=1'],  # the time goes in the engine
    install: true,
    subdir: 'dlmcov',
  )
endforeach

py.install_sources(
  configure_file(
    input: '_version.py.in',
    output: '_version.py',
    configuration: {'VERSION': meson.project_version()},
  ),
  '__init__.pxd',
  '__init__.py',
  '__main__.py',
  '_axes.py',
  '_checks.py',
  '_errors.py',
  '_extras.py',
  '_files.py',
  '_kernels.pyi',
  '_limits.py',
  '_matrices.py',
  '_posterior.pyi',
  '_stream.pyi',
  '_threads.py',
  '_types.py',
  '_version.pyi',
  'cython_api.pxd',
  'cython_api.pyi',
  'plot.py',
  'py.typed',
  subdir: 'dlmcov',
)
py.install_sources(
  '_core/__init__.py',
  '_core/cpu.pyi',
  '_core/dispatch.py',
  '_core/quadrature.py',
  subdir: 'dlmcov/_core',
)
foreach package : ['analysis', 'cli', 'datasets', 'inference', 'models', 'reference', 'tables']
  install_subdir(
    package,
    install_dir: py.get_install_dir() / 'dlmcov',
    install_tag: 'python-runtime',
    exclude_directories: '__pycache__',
  )
endforeach
