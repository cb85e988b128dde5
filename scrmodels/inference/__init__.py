"""Sampling, the draws of what was integrated out, and fit checks."""
