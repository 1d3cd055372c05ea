import asyncio
import socket
import stat
from dataclasses import replace

import httpx
import pytest
from fastapi import HTTPException

from credid.console.listening import listen
from credid.console.samples import SampleWriter
from credid.console.tokens import accepted_tokens
from credid.ops.local.console import console_process
from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime.home import Home, write_private
from credid.pipeline.runtime.ports import free_port, is_listening
from credid.pipeline.runtime.settings import ConsoleSettings
from tests.harness.console import caller
from tests.harness.stacks import running, write_settings

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"host": "0.0.0.0"}, "will not listen on 0.0.0.0 without TLS"),
        ({"tls_cert": __file__}, "go together"),
        ({"tls_cert": __file__, "tls_key": __file__}, "cannot be loaded as PEM"),
    ],
)
def test_it_refuses_to_listen_unsafely(settings, cause):
    with pytest.raises(SettingsError, match=cause):
        listen(ConsoleSettings(port=0, **settings))


def test_it_listens_on_loopback_and_names_a_port_that_is_taken():
    with listen(ConsoleSettings(port=0)) as first:
        host, port = first.getsockname()
        assert host == "127.0.0.1"
        with pytest.raises(SettingsError, match=f"cannot listen on 127.0.0.1:{port}"):
            listen(ConsoleSettings(port=port))


@pytest.mark.parametrize("second", ["", "short", "long enough but with spaces", "é" * 20])
def test_a_weak_token_is_refused_without_being_shown(tmp_path, second):
    with pytest.raises(
        SettingsError, match=r"^token 2 of console\.tokens must be 16 or more ASCII characters, [a-z ]+$"
    ):
        accepted_tokens(Home(tmp_path), ConsoleSettings(tokens=f"{'a' * 16},{second}"))


def test_each_home_makes_a_private_token_of_its_own(tmp_path):
    one, other = Home(tmp_path / "one"), Home(tmp_path / "other")
    first, again, different = (accepted_tokens(home, ConsoleSettings()) for home in (one, one, other))
    assert first == again != different
    assert stat.S_IMODE(one.token_file("console").stat().st_mode) == 0o600


def test_a_shared_console_shows_no_token_and_writes_no_samples(tmp_path):
    assert "--samples" in console_process(Home(tmp_path), ConsoleSettings(), 8480).command
    shared = console_process(Home(tmp_path), ConsoleSettings(tokens="a" * 16, behind_proxy=True), 8480)
    assert "--samples" not in shared.command
    assert shared.page_url == "http://127.0.0.1:8480/"


def test_without_a_broker_it_serves_the_page_and_accepts_no_audit(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        nowhere, port = f"127.0.0.1:{closed.getsockname()[1]}", free_port()
        home = write_settings(tmp_path, {"kafka": {"bootstrap": nowhere}, "ttp": {"url": f"http://{nowhere}"}})
        process = console_process(home, ConsoleSettings(), port)
        with (
            running(replace(process, is_ready=lambda: is_listening("127.0.0.1", port))),
            caller(*process.page_url.split("#token=")) as api,
        ):
            assert api.get("/").status_code == 200
            assert httpx.get(process.metrics_url.replace("metrics", "readyz")).status_code == 503
            assert api.get("/v1/console/activity").json()["is_live"] is False
            for refusal in (
                api.post("/v1/audits", json={"text": "a"}),
                api.get(f"/v1/audits/a?text_sha256={'0' * 64}"),
            ):
                assert refusal.status_code == 503
                assert nowhere not in refusal.text


def test_a_sample_that_fails_says_why_and_only_one_is_written_at_a_time(tmp_path):
    home = Home(tmp_path)
    write_private(home.vendor_file("acme"), "damaged")

    async def two_at_once():
        writer = SampleWriter(home)
        return await asyncio.gather(writer.write(), writer.write(), return_exceptions=True)

    failed, turned_away = asyncio.run(two_at_once())
    assert isinstance(failed, HTTPException)
    assert (failed.status_code, turned_away.status_code) == (502, 429)
    assert "acme.json" in failed.detail
