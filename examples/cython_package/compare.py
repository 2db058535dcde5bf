"""Check the example package's numbers against dlmcov's own functions."""

import numpy as np
import trendwatch

import dlmcov

model = dlmcov.polynomial(3, evolution_cov=0.01)
y = dlmcov.simulate(model, 200, 0.5 + np.eye(3), rng=0).y
y[50, 1] = np.nan
fit = dlmcov.filter(model, y, dlmcov.Prior(0, 1, 1))

# With zeros for its normal variates, a draw is the smoothed mean.
matrices = model.design, model.transition, model.evolution_cov
obs_cov, errors, draw = trendwatch.run(y, *matrices, np.zeros((201, 6)))
np.testing.assert_allclose(obs_cov, fit.obs_cov, rtol=1e-12)
np.testing.assert_allclose(errors, fit.paths.std_error, atol=1e-12)
np.testing.assert_allclose(draw[1:], fit.smooth().state_mean, atol=1e-10)
print("trendwatch matches dlmcov.filter and the smoother")
