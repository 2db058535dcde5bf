"""Maximum likelihood for dynamic factor models, by EM with quasi-Newton acceleration."""
