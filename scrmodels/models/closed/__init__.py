"""Standard spatial capture-recapture."""
