"""Local evaluation of the state space."""
