import json
import logging

import pytest

from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.logs import JSONFormatter
from credid.pipeline.runtime.settings import load_settings

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_environment_outranks_the_file_however_it_was_saved(tmp_path, monkeypatch, encoding):
    Home(tmp_path).settings_file.write_bytes("[audit]\r\ndeadline_s = 5\r\nepoch_days = 2\r\n".encode(encoding))
    monkeypatch.setenv("CREDID_AUDIT__EPOCH_DAYS", "3")
    audit = load_settings(Home(tmp_path)).audit
    assert (audit.deadline_s, audit.epoch_days, audit.threshold) == (5, 3, 1e-6)


@pytest.mark.parametrize(
    ("content", "variable", "cause"),
    [
        ("[audit]\ndedline_s = 5", None, "audit.dedline_s: there is no such setting"),
        ("[audits]\ndeadline_s = 5", None, "audits: there is no such setting"),
        ("deadline_s = 5", None, "must stand under"),
        ("[audit]\nthreshold = 2", None, "audit.threshold"),
        ("[audit", None, "cannot be read"),
        ("", "CREDID_KAFKA__PASWORD", "kafka.pasword"),
        ("", "CREDID_KAFKA_PASSWORD", "two underscores"),
    ],
)
def test_a_mistake_is_an_error_that_names_it_and_no_value(tmp_path, monkeypatch, content, variable, cause):
    Home(tmp_path).settings_file.write_text(content)
    if variable:
        monkeypatch.setenv(variable, "hunter2")
    with pytest.raises(SettingsError, match=cause) as caught:
        load_settings(Home(tmp_path))
    assert "hunter2" not in str(caught.value)


def test_a_log_line_is_json_and_does_not_quote_a_foreign_error():
    error = ValueError("a suspect text")
    record = logging.makeLogRecord(
        {"msg": "failed", "exc_info": (ValueError, error, None), "fields": {"audit_id": "a\nb"}}
    )
    line = JSONFormatter("voter").format(record)
    assert "\n" not in line
    assert "suspect" not in line
    assert json.loads(line).items() >= {"role": "voter", "audit_id": "a\nb", "error": "ValueError"}.items()
