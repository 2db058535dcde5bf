"""Maximum likelihood for many series, where a Hessian of all the parameters would be too large."""
