import json

import pytest

from credid.agents.avro import SchemaRegistry
from credid.pipeline.errors import UnavailableError
from credid.pipeline.runtime.settings import KafkaSettings
from credid.pipeline.wire.records import Rejection, Submission, parse_record
from tests.harness.schema_registry import avro, framed, schema_registry

pytestmark = pytest.mark.quick

TEXT = 'She said "secret",\nand the café closed. ' * 20
FIELDS = {"id": "a", "text": TEXT}


def dumped(value):
    return json.dumps(value).encode()


@pytest.fixture(scope="module")
def url():
    with schema_registry() as address:
        yield address


def decoder(url):
    return SchemaRegistry(KafkaSettings(schema_registry_url=url)).decode


@pytest.mark.parametrize(
    "value",
    [
        framed(7, dumped(FIELDS)),
        framed(123, dumped(FIELDS)),
        framed(2**31 - 1, dumped(FIELDS)),
        framed(7, dumped(TEXT)),
        dumped(TEXT),
        dumped(json.dumps(FIELDS)),
        dumped({"schema": {"type": "struct"}, "payload": FIELDS}),
        dumped({"schema": None, "payload": TEXT}),
        dumped({"schema": {"type": "string"}, "payload": json.dumps(FIELDS)}),
    ],
    ids=range(9),
)
def test_framed_json_envelopes_and_strings_need_no_set_up(value):
    assert parse_record(b"a", value, "place") == Submission(**FIELDS)


@pytest.mark.parametrize("encoding", ["utf-16-be", "utf-32-be", "utf-16", "cp1252", "mac_roman"])
@pytest.mark.parametrize("text", [TEXT, "Café\nau lait. " + "More words. " * 200])
def test_text_is_taken_neither_for_a_frame_nor_for_binary(text, encoding):
    assert isinstance(parse_record(None, text.encode(encoding), "place"), Submission)


def test_avro_is_read_by_its_registered_schema(url):
    value = framed(100001, avro(FIELDS | {"id": "", "metadata": {"post": 1790000000000000001}}))
    item = parse_record(framed(2, avro("from-key")), value, "place", decoder(url))
    assert item == Submission(id="from-key", text=TEXT, metadata={"post": "1790000000000000001"})
    assert parse_record(None, framed(2, avro(TEXT)), "place", decoder(url)).text == TEXT


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (framed(9, avro(FIELDS)), "does not have"),
        (framed(3, b"\0\n\x06secret"), "Protobuf"),
        (framed(4, b"\xfe" + b"\xff" * 8 + b"\x01"), "array of empty items"),
        (framed(100001, avro(FIELDS)[:-40]), "not Avro of its schema"),
        (framed(2, avro(TEXT) + b"more secret"), "longer than"),
        (dumped({"schema": None, "payload": None}), "is null"),
    ],
    ids=range(6),
)
def test_what_a_registry_does_not_explain_is_rejected_with_its_cause(url, value, cause):
    item = parse_record(None, value, "place", decoder(url))
    assert cause in item.reason
    assert "secret" not in item.reason


@pytest.mark.parametrize("length", [30, 200, 600, 700, 850, 5000, 20_000])
def test_binary_around_a_text_is_never_audited_as_text(length):
    text = ("plain words " * 2000)[:length]
    packed = b"\x81\xa4text" + b"\xda" + length.to_bytes(2) + text.encode()
    values = [framed(100001, avro({"id": "a", "text": text})), avro({"id": "a", "text": text})]
    values += [avro({"id": "0" * 32, "text": text}), packed] if length >= 600 else []
    for value in values:
        item = parse_record(None, value, "place")
        assert isinstance(item, Rejection)
        assert "binary" in item.reason
    assert "kafka.schema_registry_url" in parse_record(None, values[0], "place").reason


def test_a_registry_that_refuses_us_rejects_no_text(url):
    with pytest.raises(UnavailableError, match="401"):
        parse_record(None, framed(2, avro(TEXT)), "place", decoder(url.replace("reader", "other")))
