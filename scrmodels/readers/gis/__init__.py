"""Habitat, from GIS files and from cell centres."""
