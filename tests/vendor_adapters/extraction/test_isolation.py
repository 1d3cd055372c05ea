import psutil
import pytest

from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import VendorSettings
from credid.ttp.bridge import epoch_of
from credid.vendor_adapters.extraction.isolation import IsolatedExaminer
from credid.vendor_adapters.identity import LocalModel
from tests.harness.authority import Bench
from tests.harness.stacks import GPT2, salad


@pytest.fixture
def examiner():
    examiner = IsolatedExaminer(VendorSettings(second_pass=False))
    yield examiner
    examiner.close()


def test_a_text_that_hangs_the_examiner_is_given_up_and_the_next_is_read(examiner, tmp_path, monkeypatch):
    bench = Bench(Home(tmp_path))
    bench.enrol("acme")
    grant = bench.seeds("acme")
    (text,) = salad().marked_with(epoch_of(grant.epochs[0]), [int(grant.seeds[0].seed, 16)])
    examiner.use(bench.tables.of("acme"), [LocalModel(model="m", version="1", source=GPT2, tokenizer_fingerprint="")])
    prepare, pulses = examiner._prepare, []

    def prepare_and_freeze(pulse):
        prepare(pulse)
        psutil.Process(examiner._child[0].pid).suspend()

    with monkeypatch.context() as patch:
        patch.setattr(examiner, "_prepare", prepare_and_freeze)
        patch.setattr(examiner, "_settings", VendorSettings(extract_timeout_s=1.5, second_pass=False))
        assert examiner.examine([text], lambda: pulses.append(1)) == [None]
    assert pulses
    ((claim,),) = examiner.examine([text], lambda: None)
    assert claim.guesses[0].seed == grant.seeds[0].seed
