import pytest

from tests.vendor_adapters.serving.support import serving


@pytest.fixture(scope="session")
def client(borealis, wordy):
    with serving(borealis, wordy) as running:
        yield running
