import pytest

from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import KafkaSettings, load_settings

pytestmark = pytest.mark.quick


def test_each_client_takes_the_options_that_it_knows(tmp_path, monkeypatch, bootstrap):
    monkeypatch.setenv("CREDID_KAFKA__CLIENT_OPTIONS", '{"client_id": "desk", "linger_ms": 7}')
    kafka = load_settings(Home(tmp_path), given={"kafka": {"bootstrap": bootstrap}}).kafka
    producer, consumer = brokers.new_producer(kafka), brokers.new_consumer(kafka)
    assert (producer.config["client_id"], producer.config["linger_ms"], consumer.config["client_id"]) == (
        "desk",
        7,
        "desk",
    )
    producer.close()
    consumer.close()


@pytest.mark.parametrize(("name", "cause"), [("acks", "may not set"), ("linger.ms", "no client knows")])
def test_an_option_that_is_unsafe_or_unknown_is_refused(name, cause):
    with pytest.raises(SettingsError, match=cause):
        brokers.new_producer(KafkaSettings(bootstrap="127.0.0.1:1", client_options={name: 0}))


def test_a_secret_goes_to_a_token_service_only_over_tls():
    kafka = KafkaSettings(mechanism="OAUTHBEARER", oauth_token_url="http://tokens.invalid/")
    with pytest.raises(SettingsError, match="must start with https"):
        brokers.security_options(kafka)
