"""Deliveries in whole loaves, with the dual prices."""

import numpy as np
import ot

random = np.random.default_rng(1)
bakeries, cafes = random.uniform(0, 10, (6, 2)), random.uniform(0, 10, (9, 2))
baked = np.array([31.0, 47, 23, 59, 11, 37])
ordered = np.array([13.5, 29.25, 17.125, 41.0625, 19.3, 7.7, 22.9, 33.6, 0])
ordered[-1] = baked.sum() - ordered.sum()

routes, log = ot.emd(baked, ordered, ot.dist(bakeries, cafes, metric="euclidean"), log=True)
answers = {"routes": routes, "bill": log["cost"], "prices": np.r_[log["u"], log["v"]]}
