"""What is built on fits: choosing among models, simulation studies and impulse responses."""
