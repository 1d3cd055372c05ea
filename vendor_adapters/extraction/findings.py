"""What an examiner hands back for one text."""

from credid.pipeline.wire.messages import Claim


class Claims(list[Claim]):
    partial = False
    """One of the vendor's models could not be searched."""
