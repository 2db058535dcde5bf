"""What Python knows of each estimator of Σ. The recursions are in ``_core/estimators``."""
