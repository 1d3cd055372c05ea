"""The second dashboard: whether texts flow, and whether the vendors do their part."""

from grafana_foundation_sdk.builders import stat, timeseries

from credid.scripts.dashboards.panels import bad_above, figure, graph
from credid.scripts.dashboards.promql import MOMENT, RANGE, VENDOR, VENDOR_OR_TTP, count, per_second, quantile

_WORKER = "{{role}} {{vendor}}"
_LATENCY = "From a text reaching the broker to its decision."
_VOTES = count(f"credid_votes_total{{{VENDOR}}}", MOMENT, "vendor")
_MISSING_VOTES = count(f'credid_votes_total{{{VENDOR}, status=~"silent|error"}}', MOMENT, "vendor")
_PROCESSES = f"group by (instance, role, vendor) (credid_ready{{{VENDOR_OR_TTP}}})"

ROWS: dict[str, list[stat.Panel | timeseries.Panel]] = {
    "Now": [
        figure(
            "Alerts firing",
            "Each has an entry in the runbook, docs/monitoring.md.",
            {"alerts": 'count(ALERTS{alertstate="firing"}) or vector(0)'},
            "short",
            bad_above(1, 3),
        ),
        figure(
            "Open audits",
            "Texts that await reports.",
            {"open": "max(credid_open_audits)"},
            "short",
            bad_above(1e3, 1e4),
        ),
        figure(
            "Latency, 95th percentile",
            _LATENCY,
            {"p95": quantile(0.95, "credid_audit_seconds", window=RANGE)},
            "s",
            bad_above(5, 30),
        ),
        figure(
            "Suspended vendors",
            "A vendor that claims a canary is suspended until the operator restores it.",
            {"suspended": f"sum(max by (vendor) (credid_vendor_suspended{{{VENDOR}}}))"},
            "short",
            bad_above(1, 2),
        ),
        figure(
            "Ready processes",
            "How many processes of each role can do their work.",
            {_WORKER: f"sum by (role, vendor) (credid_ready{{{VENDOR_OR_TTP}}})"},
            "short",
            ((None, "red"), (1, "green")),
            width=24,
        ),
    ],
    "Flow": [
        graph("Throughput", "Verdicts of every outcome.", {"verdicts": per_second("credid_verdicts_total")}, "ops"),
        graph(
            "Consumer lag",
            "Records that wait for each role. One record to or from an extractor can hold many texts.",
            {_WORKER: f"sum by (role, vendor) (credid_consumer_lag{{{VENDOR_OR_TTP}}})"},
            "short",
            bad_above(100, 10_000),
        ),
        graph(
            "End-to-end latency",
            _LATENCY,
            {f"p{percent}": quantile(percent / 100, "credid_audit_seconds") for percent in (50, 95, 99)},
            "s",
            bad_above(5, 30),
        ),
        graph(
            "Extraction latency",
            "A text's share of its batch's time. It shows only the extractors that this Prometheus can reach.",
            {
                "{{vendor}} p50": quantile(0.5, "credid_extraction_seconds", VENDOR, "vendor"),
                "{{vendor}} p95": quantile(0.95, "credid_extraction_seconds", VENDOR, "vendor"),
            },
            "s",
        ),
    ],
    "Vendors": [
        graph(
            "Missing answers",
            "The share of a vendor's votes that were `silent` or `error`.",
            {"{{vendor}}": f"{_MISSING_VOTES} / ({_VOTES} > 0)"},
            "percentunit",
            bad_above(0.1, 0.5),
            width=8,
        ).max(1),
        graph(
            "Refuted votes",
            "Reports that the TTP's own recomputation contradicts. There should be none.",
            {"{{vendor}}": per_second(f'credid_votes_total{{{VENDOR}, status="refuted"}}', "vendor")},
            "ops",
            width=8,
        ),
        graph(
            "Canaries",
            "Unmarked texts slipped in among the real ones. None should be `claimed`.",
            {"{{vendor}} {{result}}": per_second(f"credid_canaries_total{{{VENDOR}}}", "vendor, result")},
            "ops",
            width=8,
        ),
        graph(
            "Seeds and generations",
            "Each seed that is used should come back as a generation event.",
            {
                "{{vendor}} seeds": per_second(f"credid_seeds_issued_total{{{VENDOR}}}", "vendor"),
                "{{vendor}} generations": per_second(f"credid_generation_events_total{{{VENDOR}}}", "vendor"),
            },
            "ops",
        ),
        graph(
            "How full the open epochs are",
            "A full epoch closes by itself, and a new one opens.",
            {"{{vendor}} {{model}}": f"max by (vendor, model) (credid_epoch_fill_ratio{{{VENDOR}}})"},
            "percentunit",
        ).max(1),
    ],
    "Processes": [
        graph(
            "Refused records",
            "Reports, events, jobs and verdicts that were malformed, forged, late or replayed.",
            {
                "{{kind}} {{cause}}": per_second("credid_refused_messages_total", "kind, cause"),
                "job for {{vendor}} {{cause}}": per_second(f"credid_refused_jobs_total{{{VENDOR}}}", "vendor, cause"),
                "verdict at the console": per_second("credid_console_bad_verdicts_total"),
            },
            "ops",
        ),
        graph(
            "Console responses",
            "By HTTP status.",
            {"{{status}}": per_second("credid_console_responses_total", "status")},
            "reqps",
        ),
        graph(
            "Restarts",
            "Processes that died and were started again. Only `credid up` counts them.",
            {_WORKER: count(f"credid_restarts_total{{{VENDOR_OR_TTP}}}", MOMENT, "role, vendor")},
            "short",
        ),
        graph(
            "Memory",
            "Resident memory on Linux, without the child process in which an extractor examines texts.",
            {
                _WORKER: "sum by (role, vendor) "
                f"(process_resident_memory_bytes * on (instance) group_left (role, vendor) {_PROCESSES})"
            },
            "bytes",
        ),
    ],
}
