"""Measuring CredID: experiments, attacks and data, and the demo."""

from credid.renamed import forwarder

__getattr__ = forwarder(__name__)
