"""What is done to a text between its model and its auditor."""

from credid.renamed import forwarder

__getattr__ = forwarder(__name__)
