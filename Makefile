PYTHON ?= python3
BIN := .venv/bin
PACKAGES := $(patsubst %/py.typed,%,$(wildcard */py.typed))

# Without bytecode, every process of the stack takes seconds longer to start.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint types install llama-cpp lock

demo: .venv/installed-stack
	$(BIN)/credid demo

test: install $(if $(shell command -v micromamba),llama-cpp)
	$(BIN)/pytest --numprocesses=2 --dist=loadgroup $(ARGS)

quick: install
	$(BIN)/pytest --numprocesses=2 --dist=loadgroup -m 'quick and not broker' $(ARGS)

lint: types
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports

# mypy does not follow package-dir, so it reads the folders through links.
types: install
	mkdir -p build/types/credid
	for package in $(PACKAGES); do ln -sfn ../../../$$package build/types/credid/$$package; done
	$(BIN)/mypy -p credid

install: .venv/installed-dev

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check uv

# The name ends in the extra.
.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/uv
	$(BIN)/uv pip install --system-certs --python $(BIN)/python \
		--constraint constraints.txt --editable '.[$*]'
	touch $@

# conda-forge's build, as PyPI's takes minutes to compile. Its libraries stay in their own prefix, where they find theirs.
llama-cpp: .venv/llama-cpp/linked

.venv/llama-cpp/linked: | $(BIN)/uv
	micromamba create --quiet --yes --prefix $(abspath $(@D)) --override-channels --channel conda-forge 'llama.cpp=6191=cpu*'
	micromamba install --quiet --yes --prefix $(abspath $(@D)) --override-channels --channel conda-forge --no-deps \
		'llama-cpp-python=0.3.16=py311*'
	ln -sfn ../../.. $(@D)/lib/python3.11/site-packages/llama_cpp/lib
	$(BIN)/python -c 'import site; print(site.getsitepackages()[0])' | \
		(read -r packages; echo $(abspath $(@D))/lib/python3.11/site-packages > "$$packages/llama-cpp.pth")
	$(BIN)/python -c 'import ctypes; ctypes.CDLL("$(abspath $(@D))/lib/libllama.so")'
	touch $@

lock: | $(BIN)/uv
	$(BIN)/uv pip compile --system-certs --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--extra dev --output-file constraints.txt pyproject.toml
