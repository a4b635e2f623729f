"""The unit cells that have a name."""

import math
from itertools import product

import numpy as np

_HEIGHT = math.sqrt(3) / 2
_FCC = np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2

# The cell's vectors, and its sites in units of those.
UNIT_CELLS = {
    "chain": (np.eye(1), np.zeros((1, 1))),
    "square": (np.eye(2), np.zeros((1, 2))),
    "cubic": (np.eye(3), np.zeros((1, 3))),
    "triangular": (np.array([[1, 0], [-0.5, _HEIGHT]]), np.zeros((1, 2))),
    "honeycomb": (np.array([[1, 0], [0.5, _HEIGHT]]), np.array([[0, 0], [1, 1]]) / 3),
    "kagome": (np.array([[1, 0], [0.5, _HEIGHT]]), np.array([[0, 0], [1, 0], [0, 1]]) / 2),
    "bcc": (np.eye(3), np.array([[0, 0, 0], [1, 1, 1]]) / 2),
    "fcc": (np.eye(3), _FCC),
    "diamond": (np.eye(3), np.concatenate([_FCC, _FCC + 1 / 4])),
    "pyrochlore": (np.eye(3), np.array([centre + corner / 2 for centre, corner in product(_FCC, _FCC)])),
}
