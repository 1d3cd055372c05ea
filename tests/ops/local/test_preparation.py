import pytest

from credid.console.listening import address
from credid.ops.local.preparation import write_addresses
from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import Settings, load_settings
from credid.vendor_adapters.identity import Identity
from tests.harness.stacks import DISTILGPT2, GPT2, live_stack


@pytest.mark.parametrize(
    ("listening", "url"),
    [
        ({"host": "127.0.0.1"}, "http://127.0.0.1:8123"),
        ({"host": "0.0.0.0"}, "http://127.0.0.1:8123"),
        ({"host": "::"}, "http://[::1]:8123"),
        ({"host": "::1"}, "http://[::1]:8123"),
        ({"host": "localhost", "tls_cert": "cert.pem"}, "https://localhost:8123"),
    ],
)
def test_the_ttp_and_the_console_are_reached_in_the_family_that_they_listen_in(tmp_path, listening, url):
    home, settings = Home(tmp_path), Settings(ttp=listening | {"port": 8123}, console=listening)
    write_addresses(home, settings, "127.0.0.1:9092")
    assert load_settings(home).ttp.url == url
    assert address(settings.console, 8123) == f"{url}/"


def test_a_mistyped_url_is_a_wrong_setting(tmp_path):
    with pytest.raises(SettingsError, match=r"ttp\.url is not a URL .*'847o'"):
        write_addresses(Home(tmp_path), Settings(ttp={"url": "http://127.0.0.1:847o"}), "127.0.0.1:9092")


def test_a_vendor_that_is_named_twice_is_enrolled_once_with_both_models(tmp_path, bootstrap):
    with live_stack(tmp_path, [f"acme={GPT2}", f"acme={DISTILGPT2}"], bootstrap=bootstrap) as stack:
        (vendor,) = stack.operator.vendors()
        entries = stack.run("monitor", "--once").stdout
    assert {one.model for one in vendor.models} == {GPT2, DISTILGPT2}
    assert [one.model for one in Identity.load(stack.home, "acme").models] == [GPT2, DISTILGPT2]
    assert entries.count('"enrolment"') == 1
