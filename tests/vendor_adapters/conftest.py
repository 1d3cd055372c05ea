"""The shared stack's vendor borealis, with a tiny model in place of its own: the tokenizer is all that must match."""

import pytest

from tests.harness.stacks import DISTILGPT2, shared_stack


@pytest.fixture(scope="session")
def wordy_folder(tmp_path_factory):
    from tests.harness.tiny_model import save_wordy_model

    return save_wordy_model(tmp_path_factory.mktemp("wordy"), DISTILGPT2)


@pytest.fixture(scope="session")
def wordy(wordy_folder):
    from credid.vendor_adapters.engines.transformers.models import load_model

    return load_model(str(wordy_folder), "cpu")


@pytest.fixture(scope="session")
def borealis(stack):
    from credid.vendor_adapters import Vendor

    return shared_stack.enter_context(Vendor("borealis", home=stack.home, seeds_ahead=0))


@pytest.fixture
def assert_named(stack, borealis):
    def check(text_by_generation):
        borealis.flush()
        verdicts = stack.client.audit_many(text_by_generation.values(), timeout_s=120)
        found = [[(one.vendor, one.generation_id, one.verbatim) for one in each.attributions] for each in verdicts]
        assert found == [[("borealis", generation, True)] for generation in text_by_generation]

    return check
