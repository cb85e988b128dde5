"""Surveys and habitats from users' files."""
