"""The Kalman filter that learns Σ, with its smoother, streams and default priors."""
