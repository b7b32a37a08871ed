"""Flow matching: each minibatch of noise is paired with one of data."""

import numpy as np
import ot as pot

random = np.random.default_rng(3)
pairings = []
for _ in range(5):
    noise, data = random.normal(size=(64, 8)), random.normal(2, 0.5, (64, 8))
    plan = pot.emd(pot.unif(64), pot.unif(64), pot.dist(noise, data), numItermax=10**6)
    pairings.append(plan.argmax(1))

answers = {"pairings": np.array(pairings), "w2": np.sqrt(pot.emd2([], [], pot.dist(noise, data)))}
