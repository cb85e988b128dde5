"""Spatial mark-resight."""
