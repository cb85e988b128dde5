"""Replicated simulation, calibration, and the papers' analyses."""
