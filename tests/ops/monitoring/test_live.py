"""The Prometheus that `credid up` starts, asked what Grafana would ask it."""

import json
import re
import shutil
import time
import uuid
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import psutil
import pytest

from credid.ops.monitoring.grafana_server import DASHBOARDS_FOLDER
from credid.ops.monitoring.prometheus import ALERTS_FILE
from credid.pipeline import submission
from tests.harness.stacks import DISTILGPT2, GPT2, eventually

pytestmark = pytest.mark.skipif(not shutil.which("prometheus"), reason="prometheus is not on the PATH")

DASHBOARDS = [json.loads(file.read_text()) for file in sorted(DASHBOARDS_FOLDER.iterdir())]
PANELS = {panel["title"]: panel for dashboard in DASHBOARDS for panel in dashboard["panels"] if "targets" in panel}


class Window:
    """A time range that begins and ends on scrapes of the TTP, so that Prometheus has nothing to extrapolate."""

    def __init__(self, stack):
        self.http = httpx.Client(base_url=f"{stack.status.pages['prometheus']}api/v1", timeout=60)
        self._scraped = len(stack.status.metrics)
        # Series that begin at zero for each vendor appear on the TTP's second scrape.
        eventually(lambda: self.ask("query", query='credid_attributions_total{vendor="borealis"}')["result"])
        self.start = self.end = self._next_scrape()

    def close(self):
        self.end = self._next_scrape()

    def _next_scrape(self):
        """When the TTP was scraped, once every process has been scraped anew."""
        now = time.time()
        query = f"timestamp(credid_ready) > {now}"
        eventually(lambda: len(self.ask("query", query=query)["result"]) == self._scraped)
        (ttp,) = self.ask("query", query='timestamp(credid_ready{role="ttp"})')["result"]
        return float(ttp["value"][1])

    def ask(self, path, **parameters):
        answer = self.http.get(path, params=parameters).json()
        assert answer["status"] == "success", answer
        return answer["data"]

    def panel(self, title, vendor=".+", length_s=None):
        """Values by legend."""
        length = f"{round(1000 * (length_s or self.end - self.start)) + 2}ms"
        found = {}
        for target in PANELS[title]["targets"]:
            query = re.sub(r"\$__range|\$__rate_interval", length, target["expr"]).replace("$vendor", vendor)
            at = f"{self.end + 0.001:.3f}"
            when = {"time": at} if target["instant"] else {"start": at, "end": at, "step": 1}
            for series in self.ask("query" if target["instant"] else "query_range", query=query, **when)["result"]:
                legend = target["legendFormat"].replace("{{", "{").replace("}}", "}")
                name = legend.format_map({"vendor": "", **series["metric"]}).strip()
                assert name not in found
                found[name] = float((series.get("value") or series["values"][0])[1])
        return found


@pytest.fixture(scope="module")
def window(stack):
    """In it: 5 texts by acme, 2 by borealis, 2 unmarked and 1 too short, each sent twice, and 1 bad record."""
    # Extraction times and the console's answers have no series until there has been one.
    stack.audit(stack.unmarked()[0])
    httpx.get(stack.status.pages["console"])
    window = Window(stack)
    replies = [*stack.marked("acme", 5), *stack.marked("borealis", 2)]
    texts = [submission(text) for text in (*(one.text for one in replies), *stack.unmarked(2), "Too short.")]
    rejected = stack.metric("credid_verdicts_total", outcome="rejected")
    stack.produce(stack.topics.audit, json.dumps({"id": uuid.uuid4().hex}).encode())
    for _ in range(2):
        list(stack.client.audit_many(texts))
    eventually(lambda: stack.metric("credid_verdicts_total", outcome="rejected") > rejected)
    window.close()
    with closing(window.http):
        yield window


@pytest.mark.parametrize(
    ("titles", "expected"),
    [
        (["Detection rate", "Detection rate over time"], {"attributed": 0.7}),
        (["Inconclusive rate", "Inconclusive rate over time"], {"inconclusive": 0.1}),
        (["Detection rate by vendor", "By vendor over time"], {"acme": 0.5, "borealis": 0.2}),
        (["Detection rate by model", "By model over time"], {f"acme {GPT2}": 0.5, f"borealis {DISTILGPT2}": 0.2}),
        (["Texts examined"], {"texts": 10}),
        (["Missing answers"], {"acme": 0, "borealis": 0}),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_the_rates_are_those_of_what_was_sent_with_no_replay_counted(window, titles, expected):
    for title in titles:
        assert window.panel(title) == pytest.approx(expected, rel=0.002)


def test_the_vendor_variable_lists_the_vendors_and_narrows_the_panels(window):
    for dashboard in DASHBOARDS:
        (variable,) = dashboard["templating"]["list"]
        series, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
        assert window.ask(f"label/{label}/values", **{"match[]": series}) == ["acme", "borealis"]
    assert window.panel("Detection rate by vendor", "borealis") == pytest.approx({"borealis": 0.2}, rel=0.002)
    assert set(window.panel("Consumer lag", "borealis")) == {
        "dispatcher",
        "checker",
        "voter",
        "recorder",
        "extractor borealis",
    }


@pytest.mark.parametrize("title", PANELS)
def test_every_panel_has_data(window, title):
    values = window.panel(title, length_s=300).values()
    assert values
    assert all(value >= 0 for value in values)


def test_panels_and_alerts_use_real_metrics_and_the_manual_lists_them_all(stack):
    def names_in(text):
        return {re.sub("_(total|bucket|count)$", "", name) for name in re.findall(r"\bcredid_\w*[a-z]\b", text)}

    lines = [line for url in stack.status.metrics for line in httpx.get(url).text.splitlines()]
    exported = names_in(" ".join(line for line in lines if line.startswith("# TYPE")))
    assert names_in(json.dumps(DASHBOARDS) + ALERTS_FILE.read_text()) <= exported
    assert exported <= names_in((Path(__file__).parents[3] / "docs" / "monitoring.md").read_text())


def test_it_scrapes_every_process_and_has_the_rules(window, stack):
    targets = window.ask("targets")["activeTargets"]
    assert {one["scrapeUrl"]: one["health"] for one in targets} == dict.fromkeys(stack.status.metrics, "up")
    rules = [rule["name"] for group in window.ask("rules")["groups"] for rule in group["rules"]]
    assert sorted(rules) == sorted(re.findall(r"- alert: (\w+)", ALERTS_FILE.read_text()))


def test_it_listens_on_loopback_and_other_web_pages_cannot_read_it(window, stack):
    sockets = psutil.Process(stack.pid("prometheus")).net_connections()
    listening = [tuple(one.laddr) for one in sockets if one.status == psutil.CONN_LISTEN]
    assert listening == [("127.0.0.1", urlsplit(stack.status.pages["prometheus"]).port)]
    answer = window.http.get("query", params={"query": "up"}, headers={"Origin": "http://other.test"})
    assert "access-control-allow-origin" not in answer.headers
