"""One HTML page that needs no other file, script or network."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from credid.toolkit.experiments.definition import Experiment
from credid.toolkit.experiments.plots import draw
from credid.toolkit.experiments.results import Row, table

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; margin: 2rem; color: #1c2330; background: white }
img { max-width: 100%; display: block; margin: 1rem 0 }
div { overflow-x: auto }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; text-align: left; white-space: nowrap; border-bottom: 1px solid #d8dce3 }
"""


def render(experiment: Experiment, rows: Sequence[Row], cells_done: int) -> str:
    shared, columns, lines = table(rows)
    settings = "; ".join(f"{name}: {value}" for name, value in shared.items() if value != "")
    images = [
        f'<img alt="{plot.y} against {plot.x}" src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'
        for plot in experiment.plots
        if (svg := draw(plot, rows))
    ]
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{escape(experiment.title)}</title><style>{_STYLE}</style>",
            f"<h1>{escape(experiment.title)}</h1>",
            f"<p>{cells_done} of {len(experiment.cells)} cells. Brackets and bars are 95% intervals.</p>",
            f"<p>{escape(settings)}</p>",
            *images,
            "<div><table>",
            _line("th", columns),
            *(_line("td", line) for line in lines),
            "</table></div></html>\n",
        ]
    )


def _line(tag: str, texts: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"
