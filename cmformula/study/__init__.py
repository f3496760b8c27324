"""A specification with its data and target: what every method starts from."""
