"""The generated pages are current, and true of a running stack."""

import json
import re
import tomllib
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft7Validator

from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import Settings, load_settings
from credid.pipeline.wire.records import Submission, parse_record
from credid.scripts.reference import generated_files

pytestmark = pytest.mark.quick

DOCS = Path(__file__).parents[2] / "docs"
CHANNELS = yaml.safe_load((DOCS / "schemas" / "asyncapi.yaml").read_text())["channels"]


def validator(channel):
    message = next(iter(CHANNELS[channel]["messages"].values()))
    schema = json.loads((DOCS / "schemas" / message["payload"]["schema"]["$ref"]).read_text())
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


def test_the_generated_files_are_current():
    found = {
        path.relative_to(DOCS).as_posix(): path.read_text() for path in [DOCS / "settings.md", *DOCS.glob("schemas/*")]
    }
    assert found == generated_files(), "run `python -m credid.scripts.reference docs`"


def test_the_settings_page_is_a_whole_file_of_the_defaults(tmp_path):
    text = "\n".join(re.findall(r"```toml\n(.*?)```", generated_files()["settings.md"], re.DOTALL))
    Home(tmp_path).settings_file.write_text(text)
    assert load_settings(Home(tmp_path)).model_dump() == Settings().model_dump()
    named = tomllib.loads(re.sub(r"^# (\w+) =$", r"\1 = 0", text, flags=re.MULTILINE))
    assert {name: set(section) for name, section in named.items()} == {
        name: set(section) for name, section in Settings().model_dump().items()
    }


@pytest.mark.parametrize(
    "record",
    [
        {"text": "a"},
        {"id": 7, "text": "a", "metadata": None, "other": 1},
        {"id": "x" * 257, "text": "a"},
        {"id": True, "text": "a"},
        {"id": "x"},
        {"text": " \n"},
        {"text": "a", "metadata": []},
    ],
)
def test_the_audit_schema_agrees_with_the_door(record):
    is_taken = isinstance(parse_record(None, json.dumps(record).encode(), "place"), Submission)
    assert validator("audit").is_valid(record) == is_taken


@pytest.fixture(scope="module")
def own_records(stack):
    """What one marked and one unmarked text leave on each topic. Other tests leave bad records there on purpose."""
    topics = {name: channel["address"].format(vendor="borealis") for name, channel in CHANNELS.items()}
    earlier = {(one.topic, one.partition, one.offset) for topic in topics.values() for one in stack.records(topic)}
    texts = [stack.marked("borealis")[0].text, *stack.unmarked()]
    assert [verdict.outcome for verdict in stack.client.audit_many(texts)] == ["attributed", "unmarked"]
    return {
        name: [
            json.loads(one.value) for one in stack.records(topic) if (topic, one.partition, one.offset) not in earlier
        ]
        for name, topic in topics.items()
    }


@pytest.mark.parametrize("channel", CHANNELS)
def test_real_records_fit_their_schema_and_no_other(own_records, channel):
    assert own_records[channel]
    for record in own_records[channel]:
        validator(channel).validate(record)
        assert [other for other in CHANNELS if validator(other).is_valid(record)] == [channel]


def test_a_span_must_be_a_pair_of_offsets(own_records):
    verdict = next(record for record in own_records["verdicts"] if record["attributions"])
    damaged = {**verdict, "attributions": [{**verdict["attributions"][0], "spans": [["0", "9"]]}]}
    assert not validator("verdicts").is_valid(damaged)
