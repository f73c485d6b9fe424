"""A fit's n(z) in the formats of cosmology pipelines. Every format keeps the correlations between bins."""

import re
import warnings
from importlib import import_module
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError, check_choice

if TYPE_CHECKING:
    from ..results.record import FitRecord

# format -> (module, function), imported on use: each needs a different library.
FORMATS = {
    "sacc": ("sacc_file", "write_sacc"),
    "qp": ("qp_file", "write_qp"),
    "cosmosis": ("cosmosis_file", "write_cosmosis"),
    "csv": ("text_files", "write_csv"),
    "delta-z": ("text_files", "write_delta_z"),
}
FEWEST_DRAWS = 4


def export(
    result: "FitRecord | str | Path",
    format: str,
    path: str | Path,
    *,
    name: str = "source",
    draws: int | None = None,
) -> Path:
    """Write the n(z) of a result, or of a saved fit's folder, and return the path.

    `format` is one of FORMATS. `name` names the sample in SACC and CosmoSIS files. `draws` caps the
    number of draws written: by default 500 for SACC and CosmoSIS, and all of them for qp and CSV.
    A result whose errors cannot be trusted is written with a warning, and the file says so too.
    """
    check_choice("format", format, FORMATS)
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", name):
        raise InputError(
            f"name: {name!r} cannot name a sample. Use up to 32 letters, digits and _, as in 'lens'."
        )
    if draws is not None and (not isinstance(draws, Integral) or draws < FEWEST_DRAWS):
        raise InputError(f"draws: {draws!r} is not valid. Give a whole number of at least {FEWEST_DRAWS}.")

    from ..outputs.folder import DERIVED_FILES, FILE_NAME
    from ..outputs.posterior_file import read_posterior
    from ..results.record import FitRecord
    from .sample import Sample

    path = Path(path)
    if path.name in (FILE_NAME, *DERIVED_FILES) and (path.parent / FILE_NAME).exists():
        raise InputError(f"{path}: this is one of a fit's own files. Choose another output path.")
    record = result if isinstance(result, FitRecord) else FitRecord(*read_posterior(Path(result)))
    sample = Sample.of(record, name)
    if len(sample.nz) < FEWEST_DRAWS:
        raise InputError(
            f"the fit has {len(sample.nz)} draws, too few for an uncertainty. Fit with more draws."
        )
    module, function = FORMATS[format]
    getattr(import_module(f".{module}", __name__), function)(sample, path, draws)
    if sample.level != "good":
        warnings.warn(f"{sample.about['verdict']} This is recorded in {path}.", stacklevel=2)
    return path
