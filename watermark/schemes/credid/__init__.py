"""`credid`: the paper's scheme, which needs the vendor's model to mark and to read."""
