import json
import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from tests.harness.stacks import CHAT_FOLDER, DISTILGPT2, GPT2, live_broker, live_stack, shared_stack

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"

# A developer's own installation must not leak into the tests.
for _name in [name for name in os.environ if name.startswith("CREDID_")]:
    del os.environ[_name]
# Two workers share two cores, and a thread that waits for its descheduled twin makes a model several times slower.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Hundreds of processes start, and each would compile the same modules.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

_SHARED_STACKS = ("stack", "court")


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
    return shared_stack.enter_context(live_stack(tmp_path_factory.mktemp("stack"), vendors))


@pytest.fixture(scope="session")
def bootstrap(tmp_path_factory):
    """A broker for the tests that need a stack of their own."""
    with live_broker(tmp_path_factory.mktemp("broker")) as address:
        yield address


def _group(item):
    shared = (name for name in _SHARED_STACKS if name in item.fixturenames)
    return next(shared, f"{item.path.parent.name}.{item.path.stem}")


def _dearness(item):
    marks = {mark.name for mark in item.iter_markers()}
    return _group(item) in _SHARED_STACKS, "timeout" in marks, "broker" in marks, "quick" not in marks


def pytest_configure(config):
    config.option.loadscopereorder = False  # or xdist would leave a file of one long test to the end


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a stack run together on one worker. The dearest go first, so that the workers end together."""
    groups = {}
    for item in items:
        item.add_marker(pytest.mark.xdist_group(_group(item)))
        # A quick file may hold a test or two that need a broker.
        if {*_SHARED_STACKS, "bootstrap"} & set(item.fixturenames):
            item.add_marker(pytest.mark.broker)
        groups.setdefault(_group(item), []).append(item)
    ranked = sorted(groups.values(), key=lambda group: max(map(_dearness, group)), reverse=True)
    items[:] = [item for group in ranked for item in group]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_teardown(item, nextitem):
    try:
        return (yield)
    finally:
        if nextitem is None or _group(nextitem) != _group(item):
            shared_stack.close()
