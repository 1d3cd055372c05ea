"""The `credid` command, with a folder for each kind of user."""

from credid.renamed import forwarder

__getattr__ = forwarder(__name__)
