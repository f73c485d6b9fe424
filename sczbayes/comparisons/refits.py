"""`robustness`: fitting a survey and its variants, and keeping each fit so that a run can resume."""

import re
import sys
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from ..common.fingerprints import code_digest, fingerprint
from ..errors import InputError, check_choice
from ..fitting import fit
from ..fitting.recipe import load_recipe
from ..io.atomic import UnusableOutput
from ..io.lock import locked_folder
from ..outputs.folder import DERIVED_FILES
from ..outputs.posterior_file import FILE_NAME, write_posterior
from ..outputs.result import Result
from ..results.verdict import printable
from ..survey import Survey
from .comparison import Comparison
from .summary import summarise
from .variants import GROUPS

_CHOICE_OF_DATA = ("probes", "spec_bins", "scales")


def robustness(
    survey: Survey,
    directory: str | Path | None = None,
    *,
    only: str | Iterable[str] | None = None,
    **keywords: Any,
) -> Comparison:
    """Fit a survey, fit it again with one thing changed at a time, and compare the fits.

    Args:
        directory: where to save the comparison and the fits. The same call then resumes an interrupted run.
        only: the groups of variants to run, of "scales", "probes", "references", "terms", "priors" and
            "covariances". Default: all.
        keywords: those of `fit`, for the base. The variants keep those that they do not change.
    """
    groups = (
        [*GROUPS] if only is None else re.split(r"\s*[,+]\s*", only) if isinstance(only, str) else [*only]
    )
    for group in groups:
        check_choice("only", group, GROUPS)
    if not isinstance(survey, Survey):
        raise InputError(f"survey: expected a Survey, not {type(survey).__name__}. Use sczbayes.load(FILE).")
    if keywords.pop("checkpoint", None) is not None:
        raise InputError("checkpoint: each variant needs its own. Give `directory`, which holds them all.")
    if keywords.pop("sensitivity", False):
        groups.append("priors")
    if isinstance(keywords.get("spec_bins"), Iterable):
        keywords["spec_bins"] = list(keywords["spec_bins"])  # it is read twice
    chosen = survey.select(*map(keywords.get, _CHOICE_OF_DATA))
    kept = {key: value for key, value in keywords.items() if key not in _CHOICE_OF_DATA}
    folder = None if directory is None else Path(directory)

    with locked_folder(folder) if folder else nullcontext():
        base = _fitted("base", "1", survey, keywords, folder)
        variants = [one for name, make in GROUPS.items() if name in groups for one in make(chosen, base)]
        results, skipped = {"base": base}, {}
        for number, (name, _, data, changes) in enumerate(variants, 2):
            try:
                results[name] = _fitted(
                    name, f"{number} of {len(variants) + 1}", data, kept | changes, folder
                )
            except UnusableOutput:
                raise
            except InputError as error:
                skipped[name] = str(error)
        described = {"base": "The fit as given"} | {one.name: one.change for one in variants}
        comparison = Comparison(results, summarise(results, described, skipped))
        if folder:
            comparison.save(folder)
    return comparison


def _fitted(
    name: str, count: str, survey: Survey, keywords: dict[str, Any], directory: Path | None
) -> Result:
    """The stored fit if it is of the same data, settings and code, and otherwise a new one."""
    folder = directory and directory / "fits" / _folder_name(name)
    key, result = _key(survey, keywords), None
    if folder and not keywords.get("terms"):  # no key can tell what a user's function will do
        with suppress(InputError):  # absent or damaged
            result = Result.load(folder)
    done = result is not None and result.tree.attrs.get("made_from") == key
    if keywords.get("progress"):
        print(f"Fit {count}: {printable(name)}" + ", done before" * done, file=sys.stderr)
    if result is not None and done:
        return result
    result = fit(survey, checkpoint=folder and folder / "checkpoint", **keywords)
    if folder:
        from ..sampling.checkpoint import clear

        result.tree.attrs["made_from"] = key
        for derived in DERIVED_FILES:  # an earlier fit's; `sczbayes report` draws them on request
            (folder / derived).unlink(missing_ok=True)
        write_posterior(result.tree, result.survey, folder / FILE_NAME)
        clear(folder / "checkpoint")
    return result


def _key(survey: Survey, keywords: dict[str, Any]) -> str:
    settings = {key: value for key, value in keywords.items() if key not in ("cores", "progress")}
    if "model" in settings:  # by its content, as its files can change
        settings["model"] = load_recipe(settings["model"])
    return fingerprint(code_digest(), survey, settings)


def _folder_name(name: str) -> str:
    """A reference's name may hold anything, and some file systems ignore case."""
    words = name.replace("SC ", "sc ").replace("CZ ", "cz ").replace(" ", "-")
    safe = re.sub(r"[^a-z0-9-]+", "-", words.lower())[:60]
    return safe if safe == words else f"{safe}-{fingerprint(name)[:6]}"
