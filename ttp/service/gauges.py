"""Metrics that are the database's present state, read at each scrape. Every replica reports the same."""

from collections.abc import Iterator
from typing import get_args

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import func, select

from credid.pipeline.errors import UnavailableError
from credid.pipeline.wire.verdicts import VoteStatus
from credid.ttp import api, metrics
from credid.ttp.authority import Authority
from credid.ttp.registry import epochs, vendors
from credid.ttp.storage import tables
from credid.ttp.storage.tables import audits


def _start_at_zero(vendor: api.VendorInfo) -> None:
    """Prometheus sees no increase in a counter that first appears above zero."""
    metrics.GENERATION_EVENTS.labels(vendor.vendor)
    metrics.UNREAD.labels(vendor.vendor)
    for histogram in (metrics.EVIDENCE, metrics.REPLY_EVIDENCE, metrics.MARK_STRENGTH):
        histogram.labels(vendor.vendor)
    for status in get_args(VoteStatus):
        metrics.VOTES.labels(vendor.vendor, status)
    for result in ("passed", "claimed"):
        metrics.CANARIES.labels(vendor.vendor, result)
    for model in vendor.models:
        metrics.ATTRIBUTIONS.labels(vendor.vendor, model.model)
        metrics.SEEDS_ISSUED.labels(vendor.vendor, model.model)


class StateCollector(Collector):
    def __init__(self, authority: Authority) -> None:
        self._authority = authority

    def collect(self) -> Iterator[Metric]:
        yield from self._state()
        yield from metrics.COUNTED.collect()

    def _state(self) -> Iterator[Metric]:
        try:
            with self._authority.database.read() as connection:
                known = vendors.describe(connection)
                open_epochs = connection.execute(select(tables.epochs).filter_by(closed_at=None)).all()
                waiting = connection.execute(select(func.count()).where(audits.c.phase != "decided")).scalar_one()
        except UnavailableError:
            return
        suspended = GaugeMetricFamily("credid_vendor_suspended", "1 while a vendor has no standing.", labels=["vendor"])
        for vendor in known:
            suspended.add_metric([vendor.vendor], vendor.standing == "suspended")
            _start_at_zero(vendor)
        fill = GaugeMetricFamily(
            "credid_epoch_fill_ratio", "How full each open epoch is.", labels=["vendor", "model", "version"]
        )
        for epoch in open_epochs:
            fill.add_metric([epoch.vendor, epoch.model, epoch.version], epoch.issued / epochs.capacity(epoch))
        yield from (suspended, fill, GaugeMetricFamily("credid_open_audits", "Audits that await reports.", waiting))
