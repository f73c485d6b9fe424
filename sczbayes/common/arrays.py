"""Arrays that may be NumPy's or JAX's."""

from typing import Any

import numpy as np

Array = Any


def namespace(array: Array) -> Any:
    """NumPy for NumPy's arrays, for which JAX would compile each operation; JAX's NumPy for its own."""
    # The scalars of NumPy 2.0 do not name their namespace.
    return np if isinstance(array, np.generic) else array.__array_namespace__()
