"""Removal counts along a stream."""
