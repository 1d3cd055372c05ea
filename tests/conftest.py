import json
import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.harness.stacks import CHAT_FOLDER, DISTILGPT2, GPT2, live_broker, live_stack

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"

# A developer's own installation must not leak into the tests.
for _name in [name for name in os.environ if name.startswith("CREDID_")]:
    del os.environ[_name]
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")


@pytest.fixture(scope="session", autouse=True)
def _chat_folder(tmp_path_factory, worker_id):
    own = tmp_path_factory.getbasetemp()
    os.environ[CHAT_FOLDER] = str(own if worker_id == "master" else own.parent)


@pytest.fixture(scope="session")
def corpus():
    if not (SHARED / "corpus").is_dir():
        pytest.skip("the public corpus is not at ../shared/corpus")
    return SHARED / "corpus"


@pytest.fixture(scope="session")
def merkle_vectors():
    if not (SHARED / "merkle_vectors.json").is_file():
        pytest.skip("the public test vectors are not at ../shared/merkle_vectors.json")
    return json.loads((SHARED / "merkle_vectors.json").read_text())


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    """One `credid up` for every test that leaves it as it found it: acme on gpt2, borealis on distilgpt2."""
    vendors = [f"acme={GPT2}:trellis", f"borealis={DISTILGPT2}:trellis"]
    with live_stack(tmp_path_factory.mktemp("stack"), vendors) as running:
        yield running


@pytest.fixture(scope="session")
def bootstrap(tmp_path_factory):
    """A broker for the tests that need a stack of their own."""
    with live_broker(tmp_path_factory.mktemp("broker")) as address:
        yield address


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """In a parallel run, tests that share a stack stay on one worker, so that it starts once."""
    for item in items:
        shared = [name for name in ("stack", "court") if name in item.fixturenames]
        item.add_marker(pytest.mark.xdist_group(shared[0] if shared else f"{item.path.parent.name}.{item.path.stem}"))
        # A quick file may hold a test or two that need a broker.
        if shared or "bootstrap" in item.fixturenames:
            item.add_marker(pytest.mark.broker)
