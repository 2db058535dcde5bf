"""Monte Carlo studies of the estimators, and the designs of Triantafyllopoulos (2006)."""
