"""The first dashboard: how many texts are attributed, and to whom."""

from grafana_foundation_sdk.builders import stat, timeseries

from credid.scripts.dashboards.panels import bad_above, figure, graph
from credid.scripts.dashboards.promql import MOMENT, RANGE, VENDOR, count, per_second, quantile, share_of_examined

_ATTRIBUTED = 'credid_verdicts_total{outcome="attributed"}'
_INCONCLUSIVE = 'credid_verdicts_total{outcome="inconclusive"}'
_ATTRIBUTIONS = f"credid_attributions_total{{{VENDOR}}}"
_OVERALL = "Attributed texts, as a share of all that were examined. It covers every vendor."
_SPLIT = "Texts that name this {}, as a share of all that were examined. One text can name several."
_DOUBT = "Texts that were too short to tell, or that lacked a vendor's answer, as a share of all that were examined."
_MODEL = "{{vendor}} {{model}}"

ROWS: dict[str, list[stat.Panel | timeseries.Panel]] = {
    "In the chosen time range": [
        figure("Detection rate", _OVERALL, {"attributed": share_of_examined(_ATTRIBUTED, RANGE)}, "percentunit"),
        figure(
            "Inconclusive rate",
            _DOUBT,
            {"inconclusive": share_of_examined(_INCONCLUSIVE, RANGE)},
            "percentunit",
            bad_above(0.1, 0.3),
        ),
        figure(
            "Texts examined",
            "Every verdict but `rejected`. Prometheus estimates the count between scrapes.",
            {"texts": count('credid_verdicts_total{outcome!="rejected"}')},
            "short",
        ),
        figure(
            "Disputed",
            "Texts in which two vendors hold the same passage.",
            {"disputed": count('credid_verdicts_total{outcome="disputed"}')},
            "short",
            bad_above(0.5, 10),
        ),
        figure(
            "Detection rate by vendor",
            _SPLIT.format("vendor"),
            {"{{vendor}}": share_of_examined(_ATTRIBUTIONS, RANGE, "vendor")},
            "percentunit",
            width=12,
        ),
        figure(
            "Detection rate by model",
            _SPLIT.format("model"),
            {_MODEL: share_of_examined(_ATTRIBUTIONS, RANGE, "vendor, model")},
            "percentunit",
            width=12,
        ),
    ],
    "Over time": [
        graph(
            "Detection rate over time", _OVERALL, {"attributed": share_of_examined(_ATTRIBUTED, MOMENT)}, "percentunit"
        ).max(1),
        graph(
            "Inconclusive rate over time",
            _DOUBT,
            {"inconclusive": share_of_examined(_INCONCLUSIVE, MOMENT)},
            "percentunit",
            bad_above(0.1, 0.3),
        ).max(1),
        graph(
            "By vendor over time",
            _SPLIT.format("vendor"),
            {"{{vendor}}": share_of_examined(_ATTRIBUTIONS, MOMENT, "vendor")},
            "percentunit",
        ).axis_soft_max(1),
        graph(
            "By model over time",
            _SPLIT.format("model"),
            {_MODEL: share_of_examined(_ATTRIBUTIONS, MOMENT, "vendor, model")},
            "percentunit",
        ).max(1),
        graph(
            "Verdicts by outcome",
            "`unmarked` means that no mark was found. It does not say that a person wrote the text.",
            {"{{outcome}}": per_second("credid_verdicts_total", "outcome")},
            "ops",
        ),
        graph(
            "Strength of evidence",
            "Minus log10 p of attributions. The default threshold is 6, and the scale ends at 200.",
            {
                "{{vendor}} median": quantile(0.5, "credid_evidence", VENDOR, "vendor"),
                "{{vendor}} weakest tenth": quantile(0.1, "credid_evidence", VENDOR, "vendor"),
            },
            "none",
            ((None, "red"), (6, "green")),
        ),
    ],
    "How strongly vendors mark": [
        graph(
            "Evidence in a reply",
            "Nats that a reader with no model finds in each reply, as its vendor reports. A verdict takes about 23.",
            {"{{vendor}} median": quantile(0.5, "credid_reply_evidence_nats", VENDOR, "vendor")},
            "none",
        ),
        graph(
            "Evidence for each 100 tokens",
            "The same, in replies of 100 tokens or more. Under 3, the vendor's decoding leaves almost no mark.",
            {
                "{{vendor}} median": quantile(0.5, "credid_mark_strength", VENDOR, "vendor"),
                "{{vendor}} weakest tenth": quantile(0.1, "credid_mark_strength", VENDOR, "vendor"),
            },
            "none",
            ((None, "red"), (3, "green")),
        ),
    ],
}
