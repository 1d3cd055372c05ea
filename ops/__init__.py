"""Running CredID: the local stack, Kafka, containers and monitoring."""

from credid.renamed import forwarder

__getattr__ = forwarder(__name__)
