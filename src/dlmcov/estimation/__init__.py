"""Maximum likelihood: the parameters, the likelihood, the starting points and BFGS."""
