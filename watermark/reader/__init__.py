"""From strings to findings: `batches` takes texts and epochs, and `tiers` decides how hard to read each pair."""
