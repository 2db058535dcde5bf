"""Fixed-interval smoothing of the states, the signal and the missing values."""
