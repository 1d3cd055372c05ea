"""Apache Kafka: a broker of our own, and the topics, users and ACLs on any cluster."""

from credid.renamed import forwarder

__getattr__ = forwarder(__name__)
