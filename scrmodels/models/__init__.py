"""The builders, one a file."""
