"""Default priors, in the data's own units."""
