"""Tables whose columns have their roles, assembled into surveys."""
