"""The one way to define and run a measurement: a definition gives cells, and the runner their results."""

from credid.renamed import forwarder

__getattr__ = forwarder(__name__)
