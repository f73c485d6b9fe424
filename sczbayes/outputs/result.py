"""The result that users hold: a fit's record that can also save, load and print itself."""

from pathlib import Path
from typing import Self

from ..results.record import FitRecord
from .folder import save_folder
from .posterior_file import read_posterior
from .terminal import summary_text


class Result(FitRecord):
    """What `fit` returns. Printing it shows the mean redshifts and the verdict."""

    def save(self, directory: str | Path) -> Path:
        """Write posterior.nc, summary.json, nz.csv, means.tex, nz.png and report.html; return the folder."""
        return save_folder(self, Path(directory))

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a saved fit from its folder or its posterior.nc."""
        return cls(*read_posterior(Path(path)))

    def __repr__(self) -> str:
        return summary_text(self)
