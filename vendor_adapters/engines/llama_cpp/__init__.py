"""llama.cpp, through its Python binding: marking with a GGUF file, and reading with it."""

from importlib.util import find_spec

from credid.pipeline.errors import SettingsError

if find_spec("llama_cpp") is None:
    raise SettingsError("running a GGUF file needs llama-cpp-python: install credid with its `llama-cpp` extra")
