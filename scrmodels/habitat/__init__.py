"""The state space: where activity centres can lie."""
