"""The algorithms in plain NumPy: their readable statement, the tests' oracle and a baseline.

Nothing here calls compiled code of dlmcov's or checks its input. The covariance form is used
throughout, so vague priors and low discounts cost digits that `dlmcov.filter` keeps.
"""

from dlmcov.reference._algorithm1 import filter
from dlmcov.reference._ensemble import auto
from dlmcov.reference._ffbs import ffbs, gibbs
from dlmcov.reference._scoring import scoring

__all__ = ["auto", "ffbs", "filter", "gibbs", "scoring"]
