"""SACC: one NZ tracer a bin, with the draws as its extra columns, and the bins' joint shift uncertainty."""

import io
import warnings
from pathlib import Path

import sacc
from astropy.io.fits.verify import VerifyWarning
from sacc.tracer_uncertainty import NZShiftUncertainty

from ..errors import InputError
from ..io.atomic import atomic_path, file_in_memory
from .grid import centres, fine_grid
from .sample import Sample

DEFAULT_DRAWS = 500
MOST_DRAWS = 997  # a FITS table has up to 999 columns


def write_sacc(sample: Sample, path: Path, draws: int | None) -> None:
    chosen = sample.choose(draws or DEFAULT_DRAWS)
    if len(chosen) > MOST_DRAWS:
        raise InputError(f"draws: a SACC tracer holds up to {MOST_DRAWS}. Ask for fewer, or export as qp.")
    edges, spread = fine_grid(sample.z_edges)
    names = [f"{sample.name}_{index}" for index in range(sample.nz.shape[1])]  # pipelines count from 0

    data = sacc.Sacc()
    for name, nz, central in zip(names, sample.nz.swapaxes(0, 1), sample.central, strict=True):
        columns = {f"draw_{index}": values for index, values in enumerate(nz[chosen] @ spread)}
        data.add_tracer("NZ", name, centres(edges), central @ spread, extra_columns=columns)
    shifts = NZShiftUncertainty(f"{sample.name}_shift", names, sample.shift_mean(), sample.shift_cholesky())
    data.add_tracer_uncertainty_object(shifts)
    data.metadata.update(sample.header())

    _save(data, path)


def _save(data: sacc.Sacc, path: Path) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VerifyWarning)  # sacc's own header keys are longer than 8 letters
        if path.suffix.lower() in (".hdf5", ".h5"):
            with file_in_memory(path) as file:
                data.save_hdf5(memory := _Nameless())
                file.write(memory.getvalue())
        else:
            with atomic_path(path) as scratch:
                data.save_fits(str(scratch))


class _Nameless(io.BytesIO):
    """A file in memory that survives sacc's test of whether its path exists."""

    def __fspath__(self) -> str:
        return ""
