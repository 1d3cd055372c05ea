import asyncio

import pytest
from starlette.exceptions import HTTPException
from starlette.requests import Request

from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime import web
from credid.pipeline.runtime.settings import TTPSettings
from credid.vendor_adapters.serving.errors import ApiError
from credid.vendor_adapters.serving.gate import read_json_body

pytestmark = pytest.mark.quick


def upload(*chunks, ends=True, headers=()):
    messages = asyncio.Queue()
    for chunk in chunks:
        messages.put_nowait({"type": "http.request", "body": chunk, "more_body": True})
    if ends:
        messages.put_nowait({"type": "http.request"})
    return Request({"type": "http", "headers": [(b"content-type", b"application/json"), *headers]}, messages.get)


def test_a_body_at_the_limit_is_read_whole():
    assert asyncio.run(web.read_body(upload(b"ab", b"cd"), 4, HTTPException)) == b"abcd"


@pytest.mark.parametrize(
    ("chunks", "headers", "status"),
    [([b"ab", b"cde"], [], 413), ([], [(b"content-length", b"5")], 413), ([b"ab"], [], 408)],
    ids=["too large", "declared too large", "stalled"],
)
def test_each_server_refuses_a_body_with_its_own_error_before_the_end(monkeypatch, chunks, headers, status):
    monkeypatch.setattr(web, "_UPLOAD_S", 0.05)
    with pytest.raises(HTTPException) as by_console:
        asyncio.run(web.read_body(upload(*chunks, ends=False, headers=headers), 4, HTTPException))
    with pytest.raises(ApiError) as by_serve:
        asyncio.run(read_json_body(upload(*chunks, ends=False, headers=headers), 4))
    assert by_console.value.status_code == by_serve.value.status == status


def test_a_mistyped_url_is_a_wrong_setting():
    with pytest.raises(SettingsError, match=r"ttp\.url is not a URL .*'847o'"):
        web.Connection(TTPSettings(url="http://127.0.0.1:847o"))
