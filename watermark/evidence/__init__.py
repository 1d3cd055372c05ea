"""What a token's die is worth, and the bound that a passage's total gives."""

from credid.renamed import forwarder

__getattr__ = forwarder(__name__)
