"""The word mover's distance from a query to several documents, in single precision."""

import numpy as np
from ot import emd2
from ot.utils import dist

random = np.random.default_rng(2)
embeddings = random.normal(size=(80, 50)).astype(np.float32)
counts = random.poisson(0.3, (7, 80)).astype(np.float32)
bags = counts / counts.sum(1, keepdims=True)

M = dist(embeddings, metric="cosine")
answers = {"distances": np.array(emd2(bags[0], bags[1:].T, M))}
