"""From the fields that a user gives to the fields that a `Survey` holds.

Every message starts with the name of the field at fault, which `load` turns into the file's key.
"""

from typing import Any

import numpy as np

from .binning import check_binning
from .correlations import check_correlations, check_shapes
from .covariance import checked_covariance
from .extras import check_extras
from .uncertainties import check_uncertainties

__all__ = ["checked_covariance", "validated"]


def validated(given: dict[str, Any], *, errors_checked: bool = False) -> tuple[dict[str, Any], set[str]]:
    """The checked fields, and the names of those that were worked out from others."""
    fields = dict(given)
    notes = [given["notes"]] if isinstance(given["notes"], str) else list(given["notes"])
    check_binning(fields)
    check_shapes(fields, notes, photo_bins_stated=given["photo_edges"] is not None)
    derived = set() if errors_checked else check_uncertainties(fields, notes)
    check_correlations(fields, notes)
    check_extras(fields, notes)
    fields["name"] = str(fields["name"])
    fields["notes"] = tuple(dict.fromkeys(map(str, notes)))
    for value in fields.values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    return fields, derived
