"""Recolouring by POT's classes: fit on a sample of the pixels, and move them all."""

import numpy as np
import ot

random = np.random.default_rng(6)
day, dusk = random.beta(5, 2, (900, 3)), random.beta(2, 4, (700, 3))

answers = {}
for name, model in {"exact": ot.da.EMDTransport(), "smooth": ot.da.SinkhornTransport(0.05)}.items():
    model.fit(Xs=day[:120], Xt=dusk[:100])
    answers[name] = model.transform(Xs=day)
answers["left"] = ot.emd2([], [], ot.dist(answers["exact"][:200], dusk[:200]))
