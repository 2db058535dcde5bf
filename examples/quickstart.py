"""The main job, with nothing but dlmcov's required dependencies."""

import numpy as np

import dlmcov

y = np.log(dlmcov.datasets.us_macro(["realgdp", "realcons"]).values)
fit = dlmcov.filter(dlmcov.polynomial(2, discount=0.4), y, obs_discount=0.96)
print(fit.summary())

lower, upper = np.exp(fit.forecast(4).interval(0.9))
print(f"\nGDP in a year: {lower[-1, 0]:,.0f} to {upper[-1, 0]:,.0f} billion dollars")
