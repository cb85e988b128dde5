"""Spatial capture-recapture with the fixes of collared animals."""
