"""Learn a known Σ in one pass, and draw the estimates on their way to it: ``demo.py OUT.png``."""

import sys

import numpy as np
from matplotlib.figure import Figure

import dlmcov

truth = np.array([[4.0, 2.4, -1.0], [2.4, 2.25, 0.0], [-1.0, 0.0, 1.0]])
model = dlmcov.local_level(3, evolution_cov=0.1)
y = dlmcov.simulate(model, 2000, truth, rng=0).y

fit = dlmcov.filter(model, y)
print(f"The true Σ\n{truth}\n\nΣ after one pass over {len(y):,} rows\n{fit.obs_cov.round(2)}\n")

figure = Figure((10, 3.6), layout="constrained")
figure.suptitle("Σ is learnt as the rows come; the dashed lines are the truth")
left, right = figure.subplots(1, 2)
dlmcov.plot.variances(fit, ax=left)
dlmcov.plot.correlations(fit, ax=right)
deviations = np.sqrt(truth.diagonal())
correlations = (truth / np.outer(deviations, deviations))[np.triu_indices(3, 1)]
for ax, values in ((left, truth.diagonal()), (right, correlations)):
    for line, value in zip(ax.lines[:3], values, strict=True):
        ax.axhline(value, color=line.get_color(), linestyle="--", linewidth=0.9)
figure.savefig(sys.argv[1], dpi=110)
