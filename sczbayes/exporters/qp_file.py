"""qp histogram ensembles for RAIL, written with h5py so that the base install is enough."""

import re
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..io.atomic import file_in_memory
from .grid import fine_grid
from .sample import Sample


def write_qp(sample: Sample, path: Path, draws: int | None) -> None:
    """One ensemble of all bins if the path ends in .hdf5; otherwise a folder with an ensemble a bin."""
    if path.suffix.lower() in (".h5", ".hf5", ".hdf", ".fits", ".pq", ".parquet"):
        raise InputError(
            f"{path}: qp picks its reader by the suffix. End the name in .hdf5, or give a folder."
        )
    edges, nz, widths = sample.z_edges, sample.nz, np.diff(sample.z_edges)
    spread = np.eye(len(widths))
    if not np.allclose(widths, widths[0], rtol=1e-7, atol=0):  # qp's moments assume equal bins
        edges, spread = fine_grid(sample.z_edges)
    chosen, bins = sample.choose(draws), np.arange(nz.shape[1]) + 1

    def write(target: Path, rows: np.ndarray, **ancillary: ArrayLike) -> None:
        with h5py.File(renames.enter_context(file_in_memory(target)), "w") as file:
            file.attrs.update(sample.header())
            file["meta/pdf_name"], file["meta/pdf_version"] = np.array([b"hist"]), [0]
            file["meta/bins"], file["data/pdfs"] = edges[None], rows @ spread
            for key, values in (ancillary | sample.flags()).items():
                file[f"ancil/{key}"] = np.broadcast_to(values, len(rows))

    with ExitStack() as renames:  # no file is replaced until all are written
        if path.suffix == ".hdf5":
            rows = np.concatenate(nz[chosen].swapaxes(0, 1))
            write(path, rows, tomo_bin=np.repeat(bins, len(chosen)), draw=np.tile(chosen, len(bins)))
            return
        write(path / "mean.hdf5", sample.central, tomo_bin=bins)
        for number in bins:
            write(path / f"bin_{number}.hdf5", nz[chosen, number - 1], tomo_bin=number, draw=chosen)
    _remove_stale_bins(path, len(bins))


def _remove_stale_bins(folder: Path, n_bins: int) -> None:
    """Bins left by an earlier export with more of them would pass for part of this one."""
    for path in folder.glob("bin_*.hdf5"):
        if (match := re.fullmatch(r"bin_(\d+)", path.stem)) and int(match[1]) > n_bins and h5py.is_hdf5(path):
            with h5py.File(path) as file:
                ours = str(file.attrs.get("creator")).startswith("sczbayes")
            if ours:
                path.unlink()
