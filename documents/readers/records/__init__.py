"""JSON: records, exports and notebooks."""
