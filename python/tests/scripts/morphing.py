"""The picture halfway between a disc and a bar."""

import numpy as np
from ot.bregman import convolutional_barycenter2d

y, x = np.mgrid[:24, :24]
shapes = np.array([(x - 7) ** 2 + (y - 8) ** 2 < 20, (abs(x - 17) < 3) & (abs(y - 13) < 8)]) + 1e-4
shapes /= shapes.sum((1, 2), keepdims=True)

answers = {"halfway": convolutional_barycenter2d(shapes, 5e-3, np.array([0.5, 0.5]), stopThr=1e-10)}
