# Every target sets up what it needs, in $(VENV) and build/.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
# Packages are installed without byte code, so what is used must be cached on first import.
unexport PYTHONDONTWRITEBYTECODE

PIP := $(BIN)/python -m pip --disable-pip-version-check --quiet
PYTEST := $(BIN)/python -m pytest -q -W error
WHEEL = $$(echo $(abspath build/wheel)/*.whl)
SOURCES := $(shell find src -type f -not -name '*.pyc') meson.build meson.options pyproject.toml
TEST_EXTRAS := cli,arviz,dask,holidays,test
CLI_NEEDS = $$($(BIN)/python -c 'import tomllib; own = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
	print(*own["dependencies"], *own["optional-dependencies"]["cli"])')
# pandas before 3.1 cannot use the zones of dateutil 4.
OLDEST := numpy==2.0.0 scipy==1.13.0 pandas==2.2.2 "python-dateutil<3" threadpoolctl==3.5.0

# The tests of the vector code run again under each narrower instruction set.
KERNEL_TESTS := tests/_core/test_kernels.py tests/_core/test_lanes.py tests/filtering/test_smooth.py \
	tests/forecasting/test_forecast.py tests/sampling/test_seeds.py tests/ensemble/test_core.py \
	tests/_core/test_blocks.py tests/_core/test_backward.py tests/filtering/test_shared_gains.py \
	tests/filtering/test_steady.py tests/filtering/test_collapsed.py \
	tests/_core/test_block_scoring.py tests/estimation/test_likelihood.py \
	tests/filtering/test_batched_streams.py tests/estimation/test_arima.py \
	tests/sampling/test_batches.py::test_the_lanes_draw_from_the_dense_posterior \
	tests/experiments/test_study.py::test_its_summaries_are_those_of_the_series_it_drew
NARROWER = $$($(BIN)/python -c 'from dlmcov._core import cpu; print(*cpu.instruction_sets()[:-1])')
define test_narrower
for simd in $(NARROWER); do echo "DLMCOV_SIMD=$$simd"; \
	DLMCOV_SIMD=$$simd $(1) -n auto $(KERNEL_TESTS) || exit 1; done
endef

# Builds dlmcov into build/$(1)/site, beside the one in the environment.
install_apart = $(PIP) install --no-deps --no-build-isolation --upgrade --target build/$(1)/site . \
	-Cbuild-dir=build/$(1)/objects

.PHONY: demo test lint docs bench sweep bench-auto bench-reading fuzz figures dist check-wheel \
	check-install test-adapters test-oldest test-clang test-arm64 sanitize clean
.PRECIOUS: $(VENV)/.has-% build/with-%/.installed

demo: build/demo/.built
	$(BIN)/python examples/demo.py build/demo.png
	$(BIN)/dlmcov forecast src/dlmcov/datasets/us_macro.csv --columns realgdp realcons cpi unemp \
		--log --horizon 8 --plot build/forecast.png
	@echo "The pictures are build/demo.png and build/forecast.png"

test: $(VENV)/.has-$(TEST_EXTRAS)
	@$(call test_narrower,$(PYTEST))
	$(PYTEST) -n auto

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(shell find src examples -name '*.pyx' -o -name '*.px[di]')
	$(BIN)/mypy

docs: $(VENV)/.has-cli,docs
	$(BIN)/python docs/site/build.py build/manual
	@echo "The manual begins at build/manual/index.html"

bench: $(VENV)/.has-$(TEST_EXTRAS),bench
	$(BIN)/python -m pytest -q benchmarks --benchmark-quiet --benchmark-json=build/bench.json
	@$(BIN)/python benchmarks/report.py build/bench.json

sweep: $(VENV)/.has-$(TEST_EXTRAS),bench
	$(BIN)/python benchmarks/sweep.py --picture docs/img/sweep.png

bench-reading: $(VENV)/.has-$(TEST_EXTRAS)
	$(BIN)/python benchmarks/reading.py

fuzz: $(VENV)/.has-$(TEST_EXTRAS)
	$(BIN)/python tests/fuzz_tables.py 20000

# statsforecast holds pandas back, so it has an environment of its own.
bench-auto: $(VENV)/.has-cli,bench build/statsforecast/.installed
	$(BIN)/python benchmarks/tasks.py
	$(BIN)/python benchmarks/forecasting.py build/statsforecast/bin/python

build/statsforecast/.installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet statsforecast
	touch $@

figures: demo
	cp build/demo.png docs/img/demo.png
	$(MAKE) $(VENV)/.has-$(TEST_EXTRAS),bench
	$(BIN)/python benchmarks/estimators.py docs/img/estimators.png
	$(BIN)/python benchmarks/many_series.py
	$(BIN)/python benchmarks/example_study.py docs/img/study.png

# The sdist holds what is committed; the wheel is built from the sdist.
dist: $(VENV)/.tools
	$(BIN)/python -m build

check-wheel: build/wheel/.built
	PYTHON=$(PYTHON) bash .ci/check-install $(WHEEL) --with-example

check-install: check-wheel
	rm -rf build/sdist && $(BIN)/python -m build --sdist --no-isolation --outdir build/sdist
	PYTHON=$(PYTHON) bash .ci/check-install $(abspath build/sdist)/*.tar.gz
	PYTHON=$(PYTHON) bash .ci/check-install git+file://$(CURDIR)

# Each library holds other packages back, so each has an environment of its own.
test-adapters: build/with-sktime/.installed build/with-statsforecast/.installed
	for name in sktime statsforecast; do build/with-$$name/bin/python -c "import $$name" && \
		build/with-$$name/bin/python -m pytest -q --noconftest tests/adapters/test_$$name.py \
		|| exit 1; done

build/with-%/.installed: build/wheel/.built
	$(PYTHON) -m venv --clear --without-pip $(@D)
	$(PIP) --python $(@D)/bin/python install --no-compile "$(WHEEL)[$*]" pytest
	touch $@

test-oldest: build/wheel/.built
	$(PYTHON) -m venv --clear build/oldest
	build/oldest/bin/python -m pip install --quiet $(OLDEST) "$(WHEEL)[$(TEST_EXTRAS)]"
	build/oldest/bin/python -m pytest -q -n auto

test-clang: $(VENV)/.has-$(TEST_EXTRAS)
	bash .ci/need clang clang
	CC=clang $(call install_apart,clang)
	@$(call test_narrower,PYTHONPATH=$(abspath build/clang/site) $(PYTEST))
	PYTHONPATH=$(abspath build/clang/site) $(PYTEST) -n auto

# Needs Debian or one of its kin.
test-arm64: build/arm64/cross.ini
	meson setup --reconfigure --cross-file $< -Dpython.platlibdir=$(abspath build/arm64/site) \
		-Dpython.purelibdir=$(abspath build/arm64/site) build/arm64/objects
	meson install --quiet -C build/arm64/objects
	build/arm64/python -m pytest -q -n auto $(KERNEL_TESTS)

build/arm64/cross.ini: $(VENV)/.tools .ci/emulate-arm64
	bash .ci/need aarch64-linux-gnu-gcc gcc-aarch64-linux-gnu libc6-dev-arm64-cross
	bash .ci/need qemu-aarch64 qemu-user
	bash .ci/emulate-arm64 $(@D)

# Needs GCC on Linux. Python itself leaks by design, so leaks are not reported.
SANITIZED = PYTHONPATH=$(abspath build/sanitize/site) PYTHONMALLOC=malloc \
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
	UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 $(PYTEST) -m "not resources" --capture=sys
sanitize: $(VENV)/.has-$(TEST_EXTRAS)
	$(call install_apart,sanitize) -Csetup-args=-Db_sanitize=address,undefined \
		-Csetup-args=-Db_lundef=false -Csetup-args=-Doptimization=1 -Csetup-args=-Dboundscheck=true
	@$(call test_narrower,$(SANITIZED))
	$(SANITIZED) -n auto

clean:
	rm -rf build dist

$(VENV)/.tools:
	$(PYTHON) -m venv $(VENV)
	$(PIP) install --no-compile build meson-python ninja Cython numpy scipy
	$(BIN)/python -c 'from Cython.Compiler import Main, ModuleNode, Optimize'  # byte-compile it once
	touch $@

# Builds a wheel in the target's folder, and installs it. The two wheels share their objects.
# The second argument runs meanwhile.
define install_wheel
@echo "Building dlmcov; the first time takes a few minutes at most"
@rm -rf build/wheel build/demo && mkdir -p $(@D)
@$(2) $(BIN)/python -m build --wheel --no-isolation --skip-dependency-check --outdir $(@D) \
	-Cbuild-dir=build/release -Csetup-args=-Dportable=$(1) > build/build.log 2>&1 \
	|| { cat build/build.log; exit 1; }; wait
$(PIP) install --force-reinstall --no-deps $(@D)/*.whl
endef

build/wheel/.built: $(VENV)/.tools $(SOURCES)
	$(call install_wheel,true)
	touch $@

build/demo/.built: $(VENV)/.tools $(SOURCES)
	$(call install_wheel,false,$(PIP) install --no-compile $(CLI_NEEDS) &)
	$(PIP) install --no-compile "$$(echo $(@D)/*.whl)[cli]"
	touch $@

$(VENV)/.has-%: build/wheel/.built
	$(PIP) install --no-compile "$(WHEEL)[$*]"
	touch $@
