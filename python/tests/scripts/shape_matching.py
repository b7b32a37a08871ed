"""Gromov-Wasserstein between a spiral and its turned copy, checked by plain transport."""

import numpy as np
import ot

turn = np.sort(np.random.default_rng(7).uniform(0, 7, 25))
spiral = np.c_[turn * np.cos(turn), turn * np.sin(turn)]
turned = spiral @ np.array([[0.6, -0.8], [0.8, 0.6]])
C1, C2 = ot.dist(spiral), ot.dist(turned)

matching = ot.gromov.gromov_wasserstein(C1 / C1.max(), C2 / C2.max(), ot.unif(25), ot.unif(25))
answers = {"matching": matching, "moved": ot.lp.emd2([], [], ot.dist(spiral, turned))}
