"""`credid serve`: a vendor's model behind OpenAI's API, with every reply marked."""

from credid.renamed import forwarder

__getattr__ = forwarder(__name__)
