"""Validated, immutable field data."""
