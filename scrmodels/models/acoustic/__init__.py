"""Calls heard by an array of microphones."""
