"""Pieces of PromQL that the dashboards share. Every counter is summed, since each replica counts its own part."""

VENDOR = 'vendor=~"$vendor"'
VENDOR_OR_TTP = 'vendor=~"$vendor|"'  # the TTP's agents have no vendor

RANGE = "$__range"
MOMENT = "$__rate_interval"


def _summed(function: str, series: str, window: str, by: str) -> str:
    return f"sum{f' by ({by}) ' if by else ''}({function}({series}[{window}]))"


def count(series: str, window: str = RANGE, by: str = "") -> str:
    return _summed("increase", series, window, by)


def per_second(series: str, by: str = "") -> str:
    return _summed("rate", series, MOMENT, by)


def quantile(share: float, histogram: str, labels: str = "", by: str = "", window: str = MOMENT) -> str:
    buckets = f"{histogram}_bucket{{{labels}}}" if labels else f"{histogram}_bucket"
    return f"histogram_quantile({share}, {_summed('rate', buckets, window, f'le, {by}' if by else 'le')}) >= 0"


def share_of_examined(series: str, window: str, by: str = "") -> str:
    """Rejected records were never examined, so they are left out. With no texts there is no rate, not a zero."""
    examined = count('credid_verdicts_total{outcome!="rejected"}', window)
    return f"{count(series, window, by)} /{' on () group_left ()' if by else ''} ({examined} > 0)"
