"""The Gibbs sampler, and simulation from a model."""
