"""qp ensembles for RAIL and TXPipe, written with h5py so that the base install is enough."""

import re
import warnings
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..io.atomic import atomic_path, file_in_memory
from ..results.curves import middles
from .grid import histogram_grid
from .replacing import check_replaceable, is_export
from .sample import Sample

TXPIPE_HIGHEST_Z = 3.0


def write_qp(sample: Sample, path: Path, draws: int | None) -> None:
    """One ensemble of all bins if the path ends in .hdf5; otherwise a folder with an ensemble a bin."""
    if path.suffix.lower() in (".h5", ".hf5", ".hdf", ".fits", ".pq", ".parquet"):
        raise InputError(
            f"{path}: qp picks its reader by the suffix. End the name in .hdf5, or give a folder."
        )
    edges = histogram_grid(sample.fit.survey.z_edges)  # qp's moments assume equal bins
    chosen, bins = sample.choose(draws), np.arange(sample.mean_z.shape[1]) + 1
    nz = sample.curves(chosen, edges).swapaxes(0, 1)

    def write(target: Path, rows: np.ndarray, **ancillary: ArrayLike) -> None:
        check_replaceable(target)
        scratch = renames.enter_context(atomic_path(target))
        with file_in_memory(scratch) as memory, h5py.File(memory, "w") as file:
            file.attrs.update(sample.header())
            file["meta/pdf_name"], file["meta/pdf_version"] = np.array([b"hist"]), [0]
            file["meta/bins"], file["data/pdfs"] = edges[None], rows
            for key, values in (ancillary | sample.flags()).items():
                file[f"ancil/{key}"] = np.broadcast_to(values, len(rows))

    with ExitStack() as renames:  # no file is replaced until all are written
        if path.suffix == ".hdf5":
            rows = np.concatenate(nz)
            write(path, rows, tomo_bin=np.repeat(bins, len(chosen)), draw=np.tile(chosen, len(bins)))
            return
        write(path / "mean.hdf5", sample.central(edges), tomo_bin=bins)
        for number in bins:
            write(path / f"bin_{number}.hdf5", nz[number - 1], tomo_bin=number, draw=chosen)
    _remove_stale_bins(path, len(bins))


def write_txpipe(sample: Sample, path: Path, draws: int | None) -> None:
    """TXPipe's `photoz_stack`: an ensemble in the group `qp`, with a row a bin and a last one for them all.

    TXPipe reads it at multiples of 0.01. Those are the edges of a histogram, which would come out half a
    cell off, so the ensemble interpolates between points.
    """
    survey, z, nz = sample.fit.survey, middles(sample.edges), sample.central()
    counts = np.ones(survey.n_photo) if survey.photo_counts is None else survey.photo_counts
    weights = [counts[np.array(group) - 1].sum() for group in survey.tomography]
    with file_in_memory(path) as memory, h5py.File(memory, "w") as file:
        file.attrs.update(sample.header())
        file["qp/meta/pdf_name"], file["qp/meta/pdf_version"] = np.array([b"interp"]), [0]
        file["qp/meta/xvals"] = z[None]
        file["qp/data/yvals"] = np.vstack([nz, np.average(nz, axis=0, weights=weights)])
    if (lost := (nz @ (z > TXPIPE_HIGHEST_Z) / nz.sum(axis=1)).max()) > 1e-4:
        message = f"TXPipe reads n(z) only up to z = {TXPIPE_HIGHEST_Z:g}, and will drop {lost:.2%} of a bin."
        warnings.warn(message, stacklevel=3)


def _remove_stale_bins(folder: Path, n_bins: int) -> None:
    """Bins left by an earlier export with more of them would pass for part of this one."""
    for path in folder.glob("bin_*.hdf5"):
        if (match := re.fullmatch(r"bin_(\d+)", path.stem)) and int(match[1]) > n_bins and is_export(path):
            path.unlink()
