"""`compare`, and the object that it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.atomic import atomic_path, write_text
from ..io.lock import locked_folder
from ..outputs.posterior_file import FILE_NAME
from ..outputs.result import Result
from ..results.record import strict_json
from .summary import summarise
from .tables import as_csv, as_latex, as_terminal

Fit = Result | str | Path


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` and `robustness` return. Printing it shows the shifts and the verdict."""

    results: dict[str, Result]  # by name, the base first
    summary: dict[str, Any]  # what comparison.json holds

    @property
    def consistent(self) -> bool:
        """Whether no mean redshift shifts from the base's by more than chance allows."""
        return self.summary["consistent"]

    def save(self, directory: str | Path) -> Path:
        """Write comparison.json, .csv, .tex, .png and .html; return the folder."""
        from .figure import comparison_png
        from .page import comparison_html

        folder, summary, image = Path(directory), self.summary, comparison_png(self.summary, self.results)
        texts = {
            "csv": as_csv(summary),
            "tex": as_latex(summary),
            "html": comparison_html(summary, next(iter(self.results.values())).survey.name, image),
            "json": strict_json(summary, indent=2) + "\n",
        }
        with locked_folder(folder):
            with atomic_path(folder / "comparison.png") as scratch:
                scratch.write_bytes(image)
            for suffix, text in texts.items():
                write_text(folder / f"comparison.{suffix}", text)
        return folder

    def __repr__(self) -> str:
        return as_terminal(self.summary)


def compare(fits: Mapping[str, Fit] | Sequence[Fit], directory: str | Path | None = None) -> Comparison:
    """Compare the mean redshifts, widths and n(z) of fits of any method, with the first as the base.

    Args:
        fits: results, or the folders of saved ones, by name or in a list.
        directory: where to save the comparison, if anywhere.
    """
    if isinstance(fits, str) or not isinstance(fits, Mapping | Sequence) or len(fits) < 2:
        raise InputError("fits: give two or more, as results or as the folders that `sczbayes fit` wrote.")
    given = list(fits.values() if isinstance(fits, Mapping) else fits)
    for fit in given:
        if not isinstance(fit, Fit):
            raise InputError(f"fits: expected results or their folders, not {type(fit).__name__}.")
    names = _distinct([*map(str, fits)] if isinstance(fits, Mapping) else _names(given))
    loaded = (fit if isinstance(fit, Result) else Result.load(fit) for fit in given)
    results = dict(zip(names, loaded, strict=True))
    comparison = Comparison(results, summarise(results, {}, {}))
    if directory is not None:
        comparison.save(directory)
    return comparison


def _names(fits: list[Fit]) -> list[str]:
    """A folder goes by the fewest last parts of its path that tell the folders apart."""
    paths = [
        Path(f"fit {n}") if isinstance(fit, Result) else Path(fit).resolve() for n, fit in enumerate(fits, 1)
    ]
    parts = [(path.parent if path.name == FILE_NAME else path).parts for path in paths]
    depth = 1
    while len({own[-depth:] for own in parts}) < len({*parts}):
        depth += 1
    return ["/".join(own[-depth:]) for own in parts]


def _distinct(names: list[str]) -> list[str]:
    return [name + f" ({n + 1})" * (name in names[:n]) for n, name in enumerate(names)]
