"""The two kinds of panel that the dashboards are made of."""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase
from typing import TypeVar

from grafana_foundation_sdk.builders import common as options
from grafana_foundation_sdk.builders import dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models import common
from grafana_foundation_sdk.models import dashboard as models

PROMETHEUS = common.DataSourceRef(type_val="prometheus", uid="credid-prometheus")

Queries = Mapping[str, str]
"""PromQL by legend."""
Steps = Sequence[tuple[float | None, str]]
"""Colours, each from a value upwards. The first value is None."""

_Panel = TypeVar("_Panel", stat.Panel, timeseries.Panel)

NEUTRAL: Steps = ((None, "blue"),)


def bad_above(warning: float, critical: float) -> Steps:
    return ((None, "green"), (warning, "orange"), (critical, "red"))


def _thresholds(steps: Steps) -> dashboard.ThresholdsConfig:
    levels = [models.Threshold(value, colour) for value, colour in steps]
    return dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(levels)


def _targets(queries: Queries, *, instant: bool) -> list[Builder[Dataquery]]:
    targets: list[Builder[Dataquery]] = []
    for letter, (legend, expression) in zip(ascii_uppercase, queries.items(), strict=False):
        query = prometheus.Dataquery().ref_id(letter).expr(expression).legend_format(legend)
        targets.append(query.instant() if instant else query.range())
    return targets


def _described(panel: _Panel, title: str, about: str, unit: str) -> _Panel:
    return panel.title(title).description(about).unit(unit).datasource(PROMETHEUS)


def figure(title: str, about: str, queries: Queries, unit: str, steps: Steps = NEUTRAL, width: int = 6) -> stat.Panel:
    """One number for each series, at the end of the chosen time range."""
    is_split = any("{{" in legend for legend in queries)
    return (
        _described(stat.Panel(), title, about, unit)
        .targets(_targets(queries, instant=True))
        .decimals(0 if unit == "short" else 1)
        .no_value("none")
        .thresholds(_thresholds(steps))
        .graph_mode(common.BigValueGraphMode.NONE)
        .text_mode(common.BigValueTextMode.VALUE_AND_NAME if is_split else common.BigValueTextMode.VALUE)
        .reduce_options(options.ReduceDataOptions().calcs(["lastNotNull"]))
        .span(width)
        .height(4)
    )


def graph(
    title: str, about: str, queries: Queries, unit: str, steps: Steps = NEUTRAL, width: int = 12
) -> timeseries.Panel:
    lines = common.GraphThresholdsStyleMode.DASHED if len(steps) > 1 else common.GraphThresholdsStyleMode.OFF
    legend = options.VizLegendOptions().show_legend(True).display_mode(common.LegendDisplayMode.LIST)
    return (
        _described(timeseries.Panel(), title, about, unit)
        .targets(_targets(queries, instant=False))
        .min(0)
        .thresholds(_thresholds(steps))
        .thresholds_style(options.GraphThresholdsStyleConfig().mode(lines))
        .color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.PALETTE_CLASSIC))
        .fill_opacity(8)
        .legend(legend.placement(common.LegendPlacement.BOTTOM))
        .tooltip(options.VizTooltipOptions().mode(common.TooltipDisplayMode.MULTI).sort(common.SortOrder.DESCENDING))
        .span(width)
        .height(8)
    )
