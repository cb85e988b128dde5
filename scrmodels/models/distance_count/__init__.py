"""Point counts in distance bands."""
