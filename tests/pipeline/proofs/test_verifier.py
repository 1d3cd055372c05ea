import base64
import json

import pytest
import rfc8785
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from hypothesis import given, settings
from hypothesis import strategies as st

from credid.pipeline import VerificationError, verify_verdict
from credid.pipeline.proofs.signing import SigningKey
from credid.pipeline.runtime.home import Home
from tests.harness.authority import Bench

pytestmark = pytest.mark.quick

TEXT = "Too short to judge, and that is a verdict too."


@pytest.fixture(scope="module")
def signed(tmp_path_factory):
    bench = Bench(Home(tmp_path_factory.mktemp("ttp")))
    (verdict,) = bench.open(TEXT, metadata={"n": 1.5, "\N{EM DASH}": [None, True]}).verdicts
    with bench.authority.database.read() as connection:
        return verdict.value.encode(), bench.keys(), bench.authority.signing_key(connection)


def test_anyone_can_check_the_signature_from_the_contract_alone(signed):
    value, keys, _ = signed
    document = json.loads(value)
    signature = document.pop("signature")
    public = Ed25519PublicKey.from_public_bytes(keys[signature["key_id"]])
    public.verify(base64.b64decode(signature["value"]), rfc8785.dumps(document))
    assert (
        verify_verdict(json.dumps(json.loads(value), indent=2, sort_keys=True), keys, text=TEXT).outcome
        == "inconclusive"
    )


@settings(max_examples=500)
@given(st.data())
def test_a_changed_byte_fails_unless_the_json_means_the_same(signed, data):
    value, keys, _ = signed
    at = data.draw(st.integers(0, len(value) - 1))
    changed = value[:at] + data.draw(st.binary(max_size=2)) + value[at + 1 :]
    try:
        verify_verdict(changed, keys)
    except VerificationError:
        return
    assert json.loads(changed) == json.loads(value)


_SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters())
_JSON = st.recursive(_SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=6)


@given(st.sampled_from(["log", "signature", "outcome", "attributions", "new"]), _JSON)
def test_no_replaced_field_passes_or_crashes_it(signed, field, replacement):
    value, keys, _ = signed
    if replacement != json.loads(value).get(field, ...):
        with pytest.raises(VerificationError):
            verify_verdict(json.dumps(json.loads(value) | {field: replacement}), keys)


def test_a_name_given_twice_is_refused(signed):
    value, keys, _ = signed
    with pytest.raises(VerificationError, match="twice"):
        verify_verdict(b'{"outcome":"attributed",' + value[1:], keys)


def test_a_verdict_that_the_ttp_signed_but_kept_out_of_the_log_fails(signed):
    value, keys, key = signed
    unlogged = {name: member for name, member in json.loads(value).items() if name != "signature"}
    with pytest.raises(VerificationError, match="inclusion proof"):
        verify_verdict(json.dumps(key.sign(unlogged | {"outcome": "unmarked"})), keys)
    with pytest.raises(VerificationError, match="not trusted"):
        verify_verdict(json.dumps(SigningKey.generate().sign(unlogged)), keys)
