"""Cells at two times, some of which grow and some die: unbalanced transport."""

import numpy as np
import ot

random = np.random.default_rng(4)
monday = np.concatenate([random.normal(centre, 0.3, (30, 5)) for centre in (0, 1, 3)])
friday = np.concatenate([random.normal(centre, 0.4, (50, 5)) for centre in (0.2, 1.4)])
growth = random.lognormal(0, 0.3, 90) / 90

M = ot.utils.dist(monday, friday)
M = M / np.median(M)
fates = ot.unbalanced.sinkhorn_unbalanced(growth, ot.unif(100), M, 0.05, (1, 5), stopThr=1e-10)
answers = {"fates": fates, "cost": ot.bregman.sinkhorn2(ot.unif(90), ot.unif(100), M, 0.1)}
