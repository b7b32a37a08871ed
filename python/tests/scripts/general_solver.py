"""One function for the exact, the regularised and the unbalanced problem."""

import numpy as np
import ot

random = np.random.default_rng(5)
x, y = random.normal(size=(40, 3)), random.standard_t(3, (55, 3))

answers = {}
for name, options in {
    "exact": {},
    "smooth": {"reg": 2},
    "soft": {"reg": 2, "unbalanced": 5},
}.items():
    result = ot.solve_sample(x, y, **options)
    answers[name] = [result.value, result.value_linear, *result.marginal_a]
answers["plan"] = ot.solve(ot.dist(x, y, "cityblock"), reg=0.5).plan
