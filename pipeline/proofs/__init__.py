"""What makes a verdict checkable: signatures, the Merkle log, its checkpoints, and the verifier."""
