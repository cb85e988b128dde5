"""Counts of unmarked animals."""
