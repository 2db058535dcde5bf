"""The search behind `mle`: its parameters, its likelihood, where it starts and how it climbs."""
