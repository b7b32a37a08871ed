"""A notebook's opening, whose second import binds `ot` to POT itself. Only the patch serves it."""

import matplotlib.pyplot as plt
import numpy as np
import ot
import ot.plot

source = ot.datasets.make_2D_samples_gauss(30, np.zeros(2), np.eye(2), random_state=0)
target = ot.datasets.make_2D_samples_gauss(30, np.full(2, 4), np.diag([1, 3.0]), random_state=1)
plan = ot.emd(ot.unif(30), ot.unif(30), ot.dist(source, target))

plt.figure()
ot.plot.plot2D_samples_mat(source, target, plan)
answers = {"plan": plan, "lines": len(plt.gca().lines)}
plt.close()
