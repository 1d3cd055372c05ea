"""Every setting, with its unit. Sources, strongest first: `CREDID_SECTION__NAME` in the environment, the home's
`credid.toml`, the addresses that `credid up` chose, and the defaults here. An unknown name is an error."""

import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    ValidationError,
)

from credid.pipeline.errors import SettingsError, describe_invalid
from credid.pipeline.runtime.home import Home
from credid.pipeline.wire.topics import NAME

Port = Annotated[int, Field(ge=0, le=65535)]
Share = Annotated[float, Field(ge=0, le=1)]
Device = Annotated[str, Field(pattern=r"^(auto|cpu|mps|cuda(:\d+)?)$")]
NumberFormat = Literal["float32", "bfloat16", "float16"]
Layer = Mapping[str, Mapping[str, Any]]
Table = Annotated[dict[str, Any], BeforeValidator(lambda value: json.loads(value) if isinstance(value, str) else value)]

_NEARBY = "127.0.0.0/8,::1,10.0.0.0/8,172.16.0.0/12,192.168.0.0/16,fc00::/7"


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)


class KafkaSettings(_Section):
    bootstrap: str = ""
    """Comma-separated `host:port`. If empty, `credid up` runs its own broker."""
    tls: bool = False
    """Use TLS. Any credential or a CA turns it on too."""
    ca: str = ""
    """The brokers' certificate authority, as a file name or PEM text. If empty, the system's."""
    username: str = ""
    """For SASL, which is only ever spoken over TLS. Under OAUTHBEARER, the client's id."""
    password: SecretStr = SecretStr("")
    """For SASL. Under OAUTHBEARER, the client's secret."""
    mechanism: Literal["SCRAM-SHA-256", "SCRAM-SHA-512", "PLAIN", "OAUTHBEARER"] = "SCRAM-SHA-512"
    """The SASL mechanism."""
    oauth_token_url: str = ""
    """Where OAUTHBEARER's tokens come from, by the client credentials grant."""
    oauth_token_file: Path | None = None
    """Or a file with a token that something else keeps fresh. It is read for each connection."""
    oauth_scope: str = ""
    """The scope to ask for."""
    oauth_extensions: Table = {}
    """SASL extensions, such as a cluster's id. In the environment, a JSON object."""
    cert: Path | None = None
    """For mutual TLS: the client's certificate chain, in PEM."""
    key: Path | None = None
    """Its private key, in PEM, unless that is in the same file."""
    client_options: Annotated[Table, Field(repr=False)] = {}
    """Further arguments for kafka-python and aiokafka. Each client takes those that it knows."""
    submitter: Annotated[str, Field(pattern=f"^({NAME})?$")] = ""
    """A named submitter's name: clients then use its own two topics."""
    schema_registry_url: SecretStr = SecretStr("")
    """Lets the dispatcher read Avro. It may hold `user:password@`."""
    prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")] = "credid"
    """Starts the name of every topic, group and user, so that installations can share a cluster."""
    partitions: PositiveInt = 4
    """For each topic: the most workers of one role that can be busy. Kafka cannot lower it."""
    replicas: int = -1
    """For each new topic; -1 is the cluster's default."""
    min_insync_replicas: Annotated[int, Field(ge=0)] = 0
    """How many replicas must have a record before it counts as written; 0 is the cluster's default."""
    text_retention_days: PositiveFloat = 7
    """How long the topics that hold suspect texts keep them."""
    erase_decided_texts: bool = False
    """The dispatcher deletes each text from every topic once its verdict is out."""
    erase_segment_s: PositiveFloat = 60
    """With that, how long a file of those topics stays open. The broker deletes only whole, closed files."""
    retention_days: PositiveFloat = 30
    """How long the other topics keep their records."""
    session_timeout_s: Annotated[float, Field(ge=6, le=60)] = 8
    """How long a dead worker keeps its partitions."""

    @property
    def speaks_sasl(self) -> bool:
        return bool(self.username) or self.mechanism == "OAUTHBEARER"

    @property
    def has_credentials(self) -> bool:
        return self.speaks_sasl or self.cert is not None


class TTPSettings(_Section):
    url: str = ""
    """Where clients reach the TTP."""
    ca: str = ""
    """The TTP's certificate authority, as a file name or PEM text. If empty, the system's."""
    agent_token: SecretStr = SecretStr("")
    """If empty, the home's `secrets/agent.token`."""
    checker_token: SecretStr = SecretStr("")
    """If empty, the home's `secrets/checker.token`."""
    operator_token: SecretStr = SecretStr("")
    """If empty, the home's `secrets/operator.token`."""
    host: str = "127.0.0.1"
    """Where the TTP listens. Beyond loopback it needs TLS or `behind_proxy`."""
    port: Port = 8470
    """Where the TTP listens."""
    tls_cert: Path | None = None
    """The TTP's certificate chain, in PEM."""
    tls_key: Path | None = None
    """The certificate's private key, in PEM."""
    behind_proxy: bool = False
    """A proxy in front of the TTP provides TLS."""
    trusted_proxies: str = _NEARBY
    """With `behind_proxy`: the addresses and networks whose `X-Forwarded-For` is believed, comma-separated."""
    body_timeout_s: PositiveFloat = 60
    """How long a request's body may take to arrive."""
    database: SecretStr = SecretStr("")
    """An SQLAlchemy URL such as `postgresql+psycopg://…`. If empty, SQLite in the home."""
    database_timeout_s: PositiveFloat = 30
    """How long to wait for a lock. PostgreSQL also ends a transaction that is idle for so long."""
    master_key: SecretStr = SecretStr("")
    """32 bytes in base64, which encrypt the database's secrets. If empty, read from `master_key_file`."""
    master_key_file: Path | None = None
    """If unset, the home's `secrets/master.key`."""
    requests_per_minute: PositiveInt = 6000
    """For each credential or anonymous address, on each replica. Agents get a hundred times as many."""


class AuditSettings(_Section):
    threshold: Annotated[float, Field(gt=0, lt=1)] = 1e-6
    """The highest chance, for each text, of attributing one that was made without the key."""
    deadline_s: PositiveFloat = 30
    """How long a vendor may make no headway towards a text before it counts as silent."""
    max_wait_s: PositiveFloat = 21_600
    """How long a text waits even for a vendor that is working through a backlog."""
    event_grace_s: Annotated[float, Field(ge=0)] = 3
    """How long a verdict waits for a generation event that has not arrived."""
    canary_corpus: Path | None = None
    """A JSON Lines file of unmarked `{"text"}` lines that vendors do not have. If unset, no canaries."""
    canary_rate: Share = 0.02
    """Canaries for each real text."""
    epoch_days: PositiveFloat = 30
    """The age at which an epoch closes."""
    seed_lease_s: PositiveFloat = 3600
    """How long a vendor may hold a seed before using it: the most by which `issued_at` precedes a reply."""
    search_timeout_s: Annotated[float, Field(gt=0, le=500)] = 240
    """How long the TTP searches a long text, or a batch of short ones. What is left makes them `inconclusive`."""
    verdict_retention_days: Annotated[float, Field(ge=0)] = 0
    """How long the database keeps verdicts, with their ids and metadata. 0 is for good. The log stays whole."""


class CheckerSettings(_Section):
    proxy: str = "HuggingFaceTB/SmolLM2-135M-Instruct"
    """The public model that weighs a text's tokens: a name on the Hugging Face hub, or a folder. If empty, none."""
    device: Device = "auto"
    """Where the proxy runs: `auto`, `cpu`, `cuda` or `mps`."""
    dtype: NumberFormat = "float32"
    """The proxy's number format."""
    proxy_budget: Share = 0.003
    """About what share of unmarked texts may look marked enough to get the proxy's pass. At 1, every text may."""
    thorough_when_idle: bool = True
    """Up to four texts that find the checker idle get the proxy's pass whatever the budget."""


class VendorSettings(_Section):
    device: Device = "auto"
    """Where the vendor's model runs: `auto`, `cpu`, `cuda` or `mps`."""
    dtype: NumberFormat = "float32"
    """The model's number format."""
    second_pass: bool = True
    """Load the model to sharpen promising `lanes` and `trellis` evidence."""
    second_pass_budget: Share = 0.001
    """About what share of unmarked texts may get that pass, for each epoch."""
    thorough_when_idle: bool = True
    """In up to four texts that find the extractor idle, any sign of a mark gets that pass whatever the budget."""
    evidence_floor: Annotated[float, Field(ge=0, le=100)] = 0
    """Nats for each 100 tokens. A sampled reply that falls behind this gets a bias, which costs quality. 0 is off."""
    extract_timeout_s: PositiveFloat = 300
    """How long a text may take, or each 10 kB of a longer one, before the vendor answers `error`."""
    seeds_ahead: Annotated[int, Field(ge=0, le=2048)] = 64
    """Seeds kept in hand, to go on generating while the TTP is down."""
    spool_folder: Path | None = None
    """Where generation events wait until Kafka has them. If unset, the home's `spool`."""


class MetricsSettings(_Section):
    host: str = "127.0.0.1"
    """Where a process serves `/metrics`, `/healthz` and `/readyz`."""
    port: Port = 0
    """0 picks a free port, and logs it."""


class ConsoleSettings(_Section):
    host: str = "127.0.0.1"
    """Where the console listens. Beyond loopback it needs TLS or `behind_proxy`."""
    port: Port = 8480
    """Where the console listens. Unless this is set, `credid up` picks a free port."""
    tokens: SecretStr = SecretStr("")
    """Callers' tokens, comma-separated, of 16 characters or more. If empty, the home's `secrets/console.token`."""
    tls_cert: Path | None = None
    """The console's certificate chain, in PEM."""
    tls_key: Path | None = None
    """The certificate's private key, in PEM."""
    behind_proxy: bool = False
    """A proxy in front of the console provides TLS."""
    trusted_proxies: str = _NEARBY
    """With `behind_proxy`: the addresses and networks whose `X-Forwarded-For` is believed, comma-separated."""
    requests_per_minute: PositiveInt = 600
    """For each token or anonymous address, on each replica. A batch sends as many texts in a minute."""
    history_days: NonNegativeInt = 90
    """How long each caller's history keeps an audit's id and verdict. 0 keeps none."""


class StackSettings(_Section):
    maven_repository: str = "https://repo.maven.apache.org/maven2/"
    """Where `credid up` fetches Kafka's jars, once."""
    broker_heap_mb: PositiveInt = 512
    """For the broker that `credid up` runs."""
    console: bool = True
    """`credid up` runs the console."""
    monitoring: bool = True
    """`credid up` runs Prometheus and Grafana, where they are on the PATH."""


class Settings(_Section):
    kafka: KafkaSettings = KafkaSettings()
    ttp: TTPSettings = TTPSettings()
    audit: AuditSettings = AuditSettings()
    checker: CheckerSettings = CheckerSettings()
    vendor: VendorSettings = VendorSettings()
    metrics: MetricsSettings = MetricsSettings()
    console: ConsoleSettings = ConsoleSettings()
    stack: StackSettings = StackSettings()


def _file_layer(path: Path) -> Layer:
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        return {}
    try:
        text = raw.decode(json.detect_encoding(raw))
        layer: Layer = tomllib.loads(text) if path.suffix == ".toml" else json.loads(text)
    except ValueError as error:
        raise SettingsError(f"{path} cannot be read: {error}") from None
    for name, section in layer.items():
        if not isinstance(section, dict):
            raise SettingsError(f"{path}: {name} must stand under one of {', '.join(Settings.model_fields)}")
    return layer


def _environment_layer() -> Layer:
    layer: dict[str, dict[str, str]] = {}
    for variable, value in os.environ.items():
        section, separator, name = variable.removeprefix("CREDID_").lower().partition("__")
        if not variable.startswith("CREDID_"):
            continue
        if separator:
            layer.setdefault(section, {})[name] = value
        elif (start := section.partition("_")[0]) in Settings.model_fields and not _is_service_link(section):
            raise SettingsError(f"{variable} is not a setting: two underscores follow CREDID_{start.upper()}")
    return layer


def _is_service_link(name: str) -> bool:
    """Kubernetes sets such variables for any service named credid-something."""
    return "KUBERNETES_SERVICE_HOST" in os.environ and ("_service_" in name or "_port" in name)


def load_settings(home: Home, *, given: Layer | None = None, local_addresses: bool = True) -> Settings:
    """`given`, such as the connection in a vendor's credentials, outranks the files but not the environment."""
    addresses = _file_layer(home.addresses_file) if local_addresses else {}
    merged: dict[str, dict[str, Any]] = {}
    for layer in (addresses, _file_layer(home.settings_file), given or {}, _environment_layer()):
        for section, values in layer.items():
            merged.setdefault(section, {}).update(values)
    try:
        return Settings.model_validate(merged)
    except ValidationError as error:
        detail = describe_invalid(error).replace("Extra inputs are not permitted", "there is no such setting")
        raise SettingsError(f"wrong settings in {home.settings_file} or the environment: {detail}") from None


def as_toml(sections: Layer) -> str:
    """A `credid.toml` with these settings."""

    def spelled(value: Any) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(name)} = {spelled(one)}" for name, one in value.items()) + "}"
        return json.dumps(value, ensure_ascii=False)

    return "\n".join(
        f"{section}.{name} = {spelled(value)}" for section in sections for name, value in sections[section].items()
    )
