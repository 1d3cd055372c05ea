"""Alert rules, dashboards, and the Prometheus and Grafana of a local stack."""

from credid.renamed import forwarder

__getattr__ = forwarder(__name__)
