"""Spatial capture-recapture with ecological distance."""
