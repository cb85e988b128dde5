"""Spatial capture-recapture with latent centres."""
