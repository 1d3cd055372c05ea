import json

import pytest

from tests.harness.stacks import credid


@pytest.mark.timeout(900)
def test_a_short_fault_run_keeps_the_promise():
    report = json.loads(credid("bench", "faults", "--texts", 400, "--json", timeout_s=800).stdout)
    assert report["accepted"] >= 400
    assert len(report["recovery_s"]) == 13
    assert set(report["broken"].values()) == {0}
    assert report["outcomes"].keys() == {"attributed", "unmarked", "inconclusive"}
