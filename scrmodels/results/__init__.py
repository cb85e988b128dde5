"""Summaries, maps and stored fits."""
