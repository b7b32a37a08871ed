"""A first tutorial: the exact and the regularised plan between two bumps on a line."""

import numpy as np
import ot

bins = np.arange(60, dtype=np.float64)
early, late = np.exp(-((bins - 15) ** 2) / 50), np.exp(-((bins - 40) ** 2) / 120)
early, late = early / early.sum(), late / late.sum()

M = ot.dist(bins.reshape(-1, 1), bins.reshape(-1, 1))
M /= M.max()

answers = {
    "exact": ot.emd(early, late, M),
    "smooth": ot.sinkhorn(early, late, M, 2e-3),
    "sorted": ot.emd2_1d(bins, bins, early, late),
    "w1": ot.wasserstein_1d(bins, bins, early, late),
}
