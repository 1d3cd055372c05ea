"""Each fault is named by its own check, with a fix. The guide's test runs the command on a sound vendor."""

import json
import shutil
import socket

import pytest
from click.testing import CliRunner

from credid.cli.vendor.doctor import doctor
from credid.ops.doctor import Doctor
from credid.pipeline.proofs.keyring import KeySet, PublicKey, save_keys
from credid.pipeline.proofs.signing import SigningKey, to_base64
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.home import Home
from tests.harness.stacks import write_settings

CHECKS = ["settings", "credentials", "broker", "ttp", "enrolment", "device", "tokenizer", "marking", "audit"]


@pytest.fixture
def home(stack, tmp_path):
    """A copy of the vendor's side, to break."""
    copy = Home(tmp_path)
    copy.vendors_folder.mkdir()
    shutil.copy(stack.home.vendor_file("borealis"), copy.vendors_folder)
    shutil.copy(stack.home.addresses_file, copy.path)
    return copy


@pytest.fixture
def deaf_address():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{deaf.getsockname()[1]}"


def edit(home, model=None, **changes):
    file = home.vendor_file("borealis")
    identity = json.loads(file.read_text()) | changes
    identity["models"][-1] |= model or {}
    file.write_text(json.dumps(identity))


def only_failure(home, **options):
    findings = list(Doctor(home, "borealis", **options).examine())
    assert [finding.check for finding in findings] == CHECKS
    (failure,) = [finding for finding in findings if finding.status == "failed"]
    assert failure.check == "audit" or findings[-1].status == "skipped"
    return f"{failure.check}: {failure.detail} {failure.fix}"


def test_a_misspelt_setting(home):
    write_settings(home, {"vendor": {"devise": "cpu"}})
    assert only_failure(home).startswith("settings: wrong settings")


def test_credentials_that_all_may_read(home):
    home.vendor_file("borealis").chmod(0o644)
    assert "chmod 600" in only_failure(home)


def test_a_damaged_signing_key(home):
    edit(home, private_key="AAAA")
    assert only_failure(home).startswith("credentials: the signing key")


def test_a_model_that_is_not_enrolled(home):
    assert "add-model" in only_failure(home, model="another")


def test_a_broker_that_does_not_answer(home, deaf_address, monkeypatch):
    monkeypatch.setattr(brokers, "_CONNECT_TIMEOUT_MS", 500)
    write_settings(home, {"kafka": {"bootstrap": deaf_address}})
    assert only_failure(home).startswith(f"broker: Kafka at {deaf_address} did not answer")


def test_a_ttp_that_does_not_answer(home, deaf_address):
    write_settings(home, {"ttp": {"url": f"http://{deaf_address}"}})
    assert only_failure(home).startswith(f"ttp: the TTP at http://{deaf_address} did not answer")


def test_a_ttp_of_another_installation(home):
    key = SigningKey.generate()
    save_keys(home, KeySet(keys=[PublicKey(key_id=key.key_id, public_key=to_base64(key.public_key))]))
    assert "another installation" in only_failure(home)


def test_a_token_that_the_ttp_does_not_know(home):
    edit(home, token="credid_withdrawn")
    failure = only_failure(home)
    assert failure.startswith("enrolment: the TTP refused")
    assert "new invitation" in failure


def test_a_device_that_is_not_there(home):
    write_settings(home, {"vendor": {"device": "cuda:99"}})
    assert only_failure(home).startswith("device: torch finds no device")


def test_a_changed_tokenizer(home):
    edit(home, model={"source": "google/flan-t5-small"})
    assert only_failure(home).startswith("tokenizer: the tokenizer is not the one")


def test_a_signing_key_whose_events_the_ttp_does_not_accept(home):
    edit(home, private_key=to_base64(SigningKey.generate().private_bytes()))
    assert only_failure(home).startswith("audit: the TTP has no event")


def test_the_command_prints_the_fix_and_fails(home):
    edit(home, token="credid_withdrawn")
    result = CliRunner().invoke(doctor, ["--home", str(home.path)])
    assert result.exit_code == 1
    assert "Fix: Ask the operator for a new invitation" in result.output
    assert "credid_withdrawn" not in result.output


def test_the_audit_goes_to_the_addresses_in_the_vendors_credentials(home):
    edit(home, connection=json.loads(home.addresses_file.read_text()))
    home.addresses_file.unlink()
    assert [(one.check, one.status) for one in Doctor(home, "borealis").examine()] == [(name, "ok") for name in CHECKS]
