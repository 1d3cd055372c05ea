"""The console: a page and an HTTP API in front of the audit and verdict topics."""

from credid.renamed import forwarder

__getattr__ = forwarder(__name__)
