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
    "txpipe": ("qp_file", "write_txpipe"),
    "csv": ("csv_file", "write_csv"),
    "delta-z": ("prior_files", "write_delta_z"),
    "shift-stretch": ("prior_files", "write_shift_stretch"),
    "modes": ("prior_files", "write_modes"),
}
FEWEST_DRAWS = 4


def export(
    result: "FitRecord | str | Path",
    format: str,
    path: str | Path,
    *,
    name: str | None = None,
    draws: int | None = None,
    into: str | Path | None = None,
) -> Path:
    """Write the n(z) of a result, or of a saved fit's folder, and return the path.

    `format` is one of FORMATS. `name` names the sample in SACC and CosmoSIS files, by default "source".
    `draws` caps the number of draws written: by default 500 for SACC and CosmoSIS, and all of them for qp
    and CSV. `into` is a SACC file of data: `path` becomes a copy of it, with this n(z) in the tracers of the
    sample `name`, or of the only sample that suits. No file is replaced but an earlier export.
    A result whose errors cannot be trusted is written with a warning, and the file says so too.
    """
    check_choice("format", format, FORMATS)
    if into is not None and format != "sacc":
        raise InputError(f"into: only a SACC file can be updated. Use the format sacc, not {format}.")
    if name is not None and not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", name)):
        raise InputError(
            f"name: {name!r} cannot name a sample. Use up to 32 letters, digits and _, as in 'lens'."
        )
    if draws is not None and (not isinstance(draws, Integral) or draws < FEWEST_DRAWS):
        raise InputError(f"draws: {draws!r} is not valid. Give a whole number of at least {FEWEST_DRAWS}.")

    from ..outputs.folder import DERIVED_FILES, FILE_NAME
    from ..outputs.posterior_file import read_posterior
    from ..results.record import FitRecord
    from .replacing import check_replaceable
    from .sample import DEFAULT_NAME, Sample

    path = Path(path)
    if path.name in (FILE_NAME, *DERIVED_FILES) and (path.parent / FILE_NAME).exists():
        raise InputError(f"{path}: this is one of a fit's own files. Choose another output path.")
    if into is None:
        check_replaceable(path)
    record = result if isinstance(result, FitRecord) else FitRecord(*read_posterior(Path(result)))
    sample = Sample.of(record, name or DEFAULT_NAME)
    if len(sample.mean_z) < FEWEST_DRAWS:
        raise InputError(
            f"the fit has {len(sample.mean_z)} draws, too few for an uncertainty. Fit with more draws."
        )
    if into is None:
        module, function = FORMATS[format]
        getattr(import_module(f".{module}", __name__), function)(sample, path, draws)
    else:
        from .sacc_file import write_into

        write_into(sample, path, draws, Path(into), name)
    if sample.level != "good":
        warnings.warn(f"{sample.about['verdict']} This is recorded in {path}.", stacklevel=2)
    return path
