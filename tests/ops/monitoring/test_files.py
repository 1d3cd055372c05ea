import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from credid.ops.monitoring.grafana_server import DASHBOARDS_FOLDER, PROVISIONING_FOLDER
from credid.ops.monitoring.prometheus import ALERTS_FILE
from credid.scripts.dashboards.generate import generate

pytestmark = pytest.mark.quick

CASES_FILE = Path(__file__).with_name("alert_cases.yml")
MANUAL = Path(__file__).parents[3] / "docs" / "monitoring.md"
RULES = [rule for group in yaml.safe_load(ALERTS_FILE.read_text())["groups"] for rule in group["rules"]]


def test_the_alert_rules_pass_their_cases():
    if not shutil.which("promtool"):
        pytest.skip("promtool is not on the PATH")
    done = subprocess.run(["promtool", "test", "rules", CASES_FILE], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["alert"])
def test_each_alert_is_shown_firing_and_quiet_and_has_a_runbook_entry(rule):
    cases = [case for test in yaml.safe_load(CASES_FILE.read_text())["tests"] for case in test["alert_rule_test"]]
    assert {bool(case["exp_alerts"]) for case in cases if case["alertname"] == rule["alert"]} == {True, False}
    assert f"\n### {rule['alert']}\n" in MANUAL.read_text()
    assert rule["annotations"]["runbook"] == f"docs/monitoring.md#{rule['alert'].lower()}"


def test_the_committed_dashboards_are_current():
    committed = {file.name: file.read_text() for file in DASHBOARDS_FOLDER.iterdir()}
    assert committed == generate(), "run `python -m credid.scripts.dashboards.generate`"


@pytest.mark.parametrize("file", sorted(DASHBOARDS_FOLDER.iterdir()), ids=lambda file: file.name)
def test_panels_have_units_use_the_provisioned_source_and_do_not_overlap(file):
    dashboard = json.loads(file.read_text())
    (source,) = yaml.safe_load((PROVISIONING_FOLDER / "datasources" / "prometheus.yml").read_text())["datasources"]
    panels = [panel for panel in dashboard["panels"] if panel["type"] != "row"]

    assert {one["datasource"]["uid"] for one in (*panels, *dashboard["templating"]["list"])} == {source["uid"]}
    assert all(panel["fieldConfig"]["defaults"]["unit"] and panel["description"] for panel in panels)
    assert set(re.findall(r"\$(?!__)(\w+)", json.dumps(panels))) == {
        one["name"] for one in dashboard["templating"]["list"]
    }
    boxes = [panel["gridPos"] for panel in dashboard["panels"]]
    cells = [(box["x"] + x, box["y"] + y) for box in boxes for x in range(box["w"]) for y in range(box["h"])]
    assert len(cells) == len(set(cells))
    assert max(x for x, _ in cells) == 23
