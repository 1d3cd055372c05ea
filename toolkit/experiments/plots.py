"""An experiment's plots, as SVG."""

import io
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from credid.toolkit.experiments.definition import Plot
from credid.toolkit.experiments.results import Column, Row

_PANELS_ACROSS = 3
_MARKERS = "osD^vP*"
# Labels are text, never TeX, and the same rows give the same bytes.
_SETTINGS: dict[Any, Any] = {"text.parse_math": False, "svg.hashsalt": "credid"}


def draw(plot: Plot, rows: Sequence[Row]) -> bytes | None:
    """None if no row has both of the plot's columns."""
    rows = [row for row in rows if plot.y in row["figures"] and plot.x in {*row["labels"], *row["figures"]}]
    if not rows:
        return None
    panels, series = _grouped(rows, plot.panels), list(_grouped(rows, plot.series))
    across, down = min(len(panels), _PANELS_ACROSS), -(-len(panels) // _PANELS_ACROSS)
    with matplotlib.rc_context(_SETTINGS):
        figure = Figure((4.2 * across + 2.5, 3.4 * down), layout="constrained")
        handles = {}
        for number, (title, panel) in enumerate(panels.items(), start=1):
            axes = figure.add_subplot(down, across, number, title=title, xlabel=plot.x, ylabel=plot.y)
            axes.title.set_fontsize(10)
            for name, points in _grouped(panel, plot.series).items():
                handles[name] = _draw_series(axes, plot, points, series.index(name))
            if all("hits" in row["figures"][plot.y] for row in panel):
                axes.set_ylim(-0.03, 1.03)
        figure.legend(handles.values(), handles.keys(), loc="outside right upper", frameon=False, fontsize=9)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return svg.getvalue()


def _grouped(rows: Sequence[Row], columns: Sequence[Column]) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        labels = ((name, row["labels"].get(name, "")) for name in columns)
        words = (value if isinstance(value, str) else f"{name} {value}" for name, value in labels)
        groups[", ".join(filter(None, words))].append(row)
    return groups


def _draw_series(axes: Axes, plot: Plot, rows: Sequence[Row], number: int) -> Artist:
    places = [row["figures"][plot.x]["value"] if plot.x in row["figures"] else row["labels"][plot.x] for row in rows]
    points = list(zip(places, (row["figures"][plot.y] for row in rows), strict=True))
    named = isinstance(places[0], str)
    if named:
        axes.tick_params("x", labelrotation=30)
    else:
        points.sort(key=lambda point: point[0])
    style = {"color": f"C{number}", "marker": _MARKERS[number % len(_MARKERS)], "linestyle": "" if named else "-"}
    (line,) = axes.plot([x for x, _ in points], [y["value"] for _, y in points], **style)  # type: ignore[arg-type]
    for x, y in points:
        if y["low"] is not None and y["high"] is not None:
            axes.plot([x, x], [y["low"], y["high"]], color=style["color"], alpha=0.35)
    return line
