"""From the fields that a user gives to the fields that a `Survey` holds.

Every message starts with the name of the field at fault, which `load` turns into the file's key.
"""

import numpy as np

from .binning import check_binning
from .correlations import check_correlations
from .covariance import checked_covariance
from .extras import check_extras
from .joint import check_joint_order
from .outside import check_outside
from .references import join_references
from .shapes import check_shapes
from .uncertainties import check_uncertainties
from .values import Fields

__all__ = ["checked_covariance", "validated"]


def validated(given: Fields, *, errors_checked: bool = False) -> tuple[Fields, set[str]]:
    """The checked fields, and the names of those that were worked out from others."""
    fields = dict(given)
    notes = [given["notes"]] if isinstance(given["notes"], str) else list(given["notes"])
    photo_bins_stated = given["photo_edges"] is not None or given["photo_bins"] is not None
    check_binning(fields)
    joined = fields["references"] is not None
    flipped = joined and join_references(fields, notes, photo_bins_stated)
    transposed = check_shapes(fields, notes, photo_bins_stated, joined=joined) + ["cz"] * flipped
    check_joint_order(fields, notes, transposed)
    derived = set() if errors_checked else check_uncertainties(fields, notes)
    check_correlations(fields, notes)
    check_extras(fields, notes)
    check_outside(fields, notes)
    fields["scale_cuts"] = tuple(map(str, fields["scale_cuts"])) if fields["scale_cuts"] else None
    fields["name"] = str(fields["name"])
    fields["notes"] = tuple(dict.fromkeys(map(str, notes)))
    for value in fields.values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    return fields, derived
