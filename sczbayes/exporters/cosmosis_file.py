"""CosmoSIS FITS: the mean n(z) for `load_nz_fits`, then realisations for `nz_multirank`."""

from pathlib import Path

import numpy as np
from astropy.io import fits

from ..io.atomic import file_in_memory
from .grid import centres, fine_grid
from .sample import Sample

DEFAULT_DRAWS = 500
SHORT_KEYS = {"assumptions": "ASSUMES", "error_budget": "BUDGET"}  # a plain FITS keyword has 8 letters


def write_cosmosis(sample: Sample, path: Path, draws: int | None) -> None:
    edges, spread = fine_grid(sample.z_edges)
    chosen = sample.choose(grid_count(min(draws or DEFAULT_DRAWS, len(sample.nz))))
    primary = fits.PrimaryHDU()
    for key, value in sample.header().items():
        primary.header[SHORT_KEYS.get(key, key.upper())] = value
    tables = [_table(f"NZ_{sample.name.upper()}", edges, sample.central @ spread)]
    tables[0].header.update(sample.flags())  # this table gets copied into 2pt files
    for index, nz in enumerate(sample.nz[chosen]):
        tables.append(_table(f"nz_{sample.name}_realisation_{index}", edges, nz @ spread))
    with file_in_memory(path) as file:
        fits.HDUList([primary, *tables]).writeto(file)


def grid_count(limit: int) -> int:
    """The most realisations up to `limit` (4 or more) that multirank can lay on a grid near a square."""
    while not any(limit % side == 0 and limit <= 2 * side**2 for side in range(2, int(limit**0.5) + 1)):
        limit -= 1
    return limit


def _table(extension: str, edges: np.ndarray, nz: np.ndarray) -> fits.BinTableHDU:
    names = ["Z_LOW", "Z_MID", "Z_HIGH", *(f"BIN{index + 1}" for index in range(len(nz)))]
    rows = np.column_stack([edges[:-1], centres(edges), edges[1:], *nz])
    table = fits.BinTableHDU(rows.ravel().view([(name, float) for name in names]))
    # Not through `name=`, which upper-cases: multirank's match is case-sensitive.
    table.header.update(EXTNAME=extension, NZDATA=True, NBIN=len(nz), NZ=nz.shape[1])
    return table
