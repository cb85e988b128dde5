"""Territorial animals."""
