"""One stack with two honest vendors and two that misbehave. Each pair has one on `trellis`, one on a private scheme."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from credid.watermark import get_scheme
from tests.harness.puppets import puppet
from tests.harness.stacks import GPT2, live_stack, salad, shared_stack

EXAMPLE = Path(__file__).parents[3] / "examples" / "private_scheme"


@pytest.fixture(scope="package")
def private_scheme(tmp_path_factory):
    folder = tmp_path_factory.mktemp("private")
    source, site = shutil.copytree(EXAMPLE, folder / "source"), folder / "site"
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", "--target", site, source], check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(site)
        patch.setenv("PYTHONPATH", str(site))
        yield
    get_scheme.cache_clear()


@pytest.fixture(scope="package")
def canary_texts():
    return salad().unmarked(20)


@pytest.fixture(scope="package")
def court(tmp_path_factory, bootstrap, private_scheme, canary_texts):
    folder = tmp_path_factory.mktemp("court")
    canaries = folder / "canaries.jsonl"
    canaries.write_text("".join(json.dumps({"text": text}) + "\n" for text in canary_texts))
    settings = {"audit": {"deadline_s": 8, "canary_corpus": str(canaries), "canary_rate": 1.0}}
    vendors = [f"acme={GPT2}:trellis", f"dorado={GPT2}:parity"]
    return shared_stack.enter_context(live_stack(folder / "home", vendors, bootstrap=bootstrap, settings=settings))


@pytest.fixture(scope="package")
def mallory(court, tmp_path_factory):
    return shared_stack.enter_context(puppet(court, tmp_path_factory.mktemp("mallory"), "mallory", "trellis"))


@pytest.fixture(scope="package")
def trudy(court, tmp_path_factory):
    return shared_stack.enter_context(puppet(court, tmp_path_factory.mktemp("trudy"), "trudy", "parity"))


@pytest.fixture(autouse=True)
def _puppets_start_honest(mallory, trudy):
    mallory.behave()
    trudy.behave()
