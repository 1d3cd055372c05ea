"""Generates Grafana's dashboards: `python -m credid.scripts.dashboards.generate`. It needs the `dev` extra."""

import json
from collections.abc import Mapping, Sequence
from itertools import count

from grafana_foundation_sdk.builders import dashboard, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as models

from credid.ops.monitoring.grafana_server import DASHBOARDS_FOLDER
from credid.scripts.dashboards import detection_rates, pipeline_health
from credid.scripts.dashboards.panels import PROMETHEUS


def _vendor_variable() -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable("vendor")
        .label("Vendor")
        .datasource(PROMETHEUS)
        .query("label_values(credid_vendor_suspended, vendor)")
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(models.VariableSort.ALPHABETICAL_ASC)
        .multi(True)
        .include_all(True)
        .all_value(".+")
        .current(models.VariableOption(selected=True, text="All", value="$__all"))
    )


def _dashboard(name: str, title: str, rows: Mapping[str, Sequence[stat.Panel | timeseries.Panel]]) -> str:
    others = dashboard.DashboardLink("CredID").type(models.DashboardLinkType.DASHBOARDS).tags(["credid"])
    builder = (
        dashboard.Dashboard(title)
        .uid(f"credid-{name}")
        .tags(["credid"])
        .time("now-1h", "now")
        .refresh("30s")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .link(others.include_vars(True).keep_time(True))
        .with_variable(_vendor_variable())
    )
    ids = count(1)
    for heading, panels in rows.items():
        builder.with_row(dashboard.Row(heading).id(next(ids)))
        for panel in panels:
            builder.with_panel(panel.id(next(ids)))
    return json.dumps(builder.build(), cls=JSONEncoder, indent=2, sort_keys=True) + "\n"


def generate() -> dict[str, str]:
    """JSON by file name."""
    return {
        "detection-rates.json": _dashboard("detection-rates", "CredID detection rates", detection_rates.ROWS),
        "pipeline-health.json": _dashboard("pipeline-health", "CredID pipeline health", pipeline_health.ROWS),
    }


if __name__ == "__main__":
    for file_name, content in generate().items():
        (DASHBOARDS_FOLDER / file_name).write_text(content)
