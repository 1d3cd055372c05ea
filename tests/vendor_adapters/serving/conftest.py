import pytest

from tests.harness.stacks import shared_stack
from tests.vendor_adapters.serving.support import serving


@pytest.fixture(scope="session")
def client(borealis, wordy):
    return shared_stack.enter_context(serving(borealis, wordy))
