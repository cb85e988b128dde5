"""Geostatistical capture-recapture."""
