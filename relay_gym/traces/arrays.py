"""The kinds of array that the reader passes round."""

import numpy as np
from numpy.typing import NDArray

Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
States = NDArray[np.int8]
"""`ON`, `OFF` or, for a missing value, `ABSENT`."""

# In this order, the best of several receptions is their maximum.
ABSENT, OFF, ON = -1, 0, 1
