"""What programs wrote against a release still finds its module. Each list is a release's, and is never rewritten."""

import importlib
import pickle
import subprocess
import sys
from importlib.metadata import entry_points
from pathlib import Path
from types import SimpleNamespace

import pytest

from credid.renamed import PATHS, present_path
from credid.vendor_adapters.engines.vllm.offline import require_processor
from credid.watermark import get_scheme

pytestmark = pytest.mark.quick

LINES = [
    line.split() for file in Path(__file__).parent.glob("names_of_*.txt") for line in file.read_text().splitlines()
]
# These run as they are imported, or import vLLM; tests of their own load them by their old paths.
NOT_IMPORTABLE = ("__main__", "migrations.env", "vllm_processor", "vllm_v1_processor")


def python(*arguments):
    done = subprocess.run([sys.executable, "-P", *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_module_still_imports_with_every_public_name():
    missing = [
        f"{module}.{name}"
        for module, *names in LINES
        if not module.endswith(NOT_IMPORTABLE) and importlib.import_module(module)
        for name in names
        if not hasattr(sys.modules[module], name)
    ]
    assert len(LINES) > 200
    assert missing == []
    assert all(importlib.util.find_spec(present_path(module)) for module, *_ in LINES)


def test_the_table_holds_only_released_paths():
    assert {f"credid.{old}" for old in PATHS} <= {module for module, *_ in LINES}


@pytest.mark.parametrize(
    "code",
    [
        "import credid.pipeline.errors, credid.pipeline.settings as s; assert s.__name__.endswith('runtime.settings')",
        "import credid.pipeline.inputs.sources as old, credid.documents.sources as new; assert old is new",
        "from credid.toolkit.eval import edits; from credid.ops.console import local",
        "from credid.pipeline import brokers; import credid.pipeline; credid.pipeline.topics.Topics",
        "from credid.ops.console.tokens import home_token; from credid.ops.console.local import console_process",
        "from credid.watermark.evidence import log10_p; from credid.watermark import curves, spans",
    ],
)
def test_an_old_path_works_as_a_programs_first_import(code):
    assert python("-c", f"{code}; print('done')") == "done\n"


def test_a_path_that_never_was_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("credid.pipeline.inputs.nonesuch")
    with pytest.raises(ImportError):
        from credid.watermark.evidence import nonesuch  # noqa: F401


def test_what_was_pickled_under_an_old_path_loads():
    assert pickle.loads(b"ccredid.pipeline.topics\nTopics\n(Vours\ntR.").audit == "ours.audit"


@pytest.mark.parametrize("module", ["cli", "ops.deploy", "ops.reference"])
def test_python_m_paths_still_run(module):
    assert "usage:" in python("-m", f"credid.{module}", "--help").lower()


@pytest.mark.parametrize("module", ["vllm_processor", "vllm_v1_processor", "engines.vllm.processor"])
def test_vllms_flag_may_name_the_processor_either_way(module):
    flag = f"credid.vendor_adapters.{module}:MarkingProcessor"
    assert require_processor(SimpleNamespace(model_config=SimpleNamespace(logits_processors=[flag]))) is None


def test_stored_names_of_schemes_and_entry_points_stand():
    baselines = {"ctwl", "cyclic-shift", "kgw", "mpac"}
    assert entry_points(group="credid.schemes").names >= baselines
    assert len({type(get_scheme(name)) for name in (*baselines, "credid", "trellis")}) == 6
    assert entry_points(group="console_scripts")["credid"].value == "credid.cli.main:main"
