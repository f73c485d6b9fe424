"""The study file, expanded into cases: each survey and method with one value of every scanned setting."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from ..common.fingerprints import code_digest, fingerprint
from ..errors import InputError, check_choice, check_keys
from ..estimators import ratio
from ..estimators.random_runs import _Options
from ..fitting import COVARIANCES, METHODS, fit
from ..fitting.recipe import load_recipe
from ..simulation.settings import Simulation, resolve_settings
from ..survey import PROBES
from ..survey.validation.values import parse_bins, whole_number
from ..version import __version__
from .scans import label, scan
from .sources import SimulatedSource, StackSource
from .study_file import Entry, MethodEntry, Mocks, Study

Source = StackSource | SimulatedSource
DEFAULT_REALISATIONS = 20
MAX_FITS = 1_000_000
_SET_BY_THE_STUDY = ("cores", "progress", "checkpoint")


@dataclass(frozen=True, eq=False)
class Case:
    """One row of the summary."""

    survey: str  # labels: the entry's name, then its scanned values
    method: str
    scanned: dict[str, Any]
    source: Source
    keywords: dict[str, Any]  # of `sczbayes.fit`
    realisations: int

    def fit_keywords(self, index: int) -> dict[str, Any]:
        return self.keywords | {"seed": self.keywords["seed"] + index}

    def key(self, index: int) -> str:
        """Names a fit by all that decides its outcome, so that editing the study file spares the others."""
        return fingerprint(__version__, self.source.key(index), self.fit_keywords(index))

    @property
    def noise_free(self) -> bool:
        return isinstance(self.source, SimulatedSource) and self.source.settings.noise_free

    @property
    def code(self) -> str:
        """Kept in each record, and not in its key, so that the fits of earlier code can still be found."""
        return code_digest()


def plan_study(document: Mapping[str, Any], folder: Path, directory: Path) -> list[Case]:
    """Paths in `document` are relative to `folder`. Simulations will be kept in `directory`."""
    study = Study.parse(dict(document))
    sources: dict[str, list[tuple[str, dict[str, Any], Source]]] = {}
    limits: dict[str, int | None] = {}
    for name, table in study.surveys.items():
        with _within(f"[surveys.{name}]"):
            entry, keys = Entry.split(table)
            limits[name] = entry.realisations
            sources[name] = [
                (label(name, scanned), scanned, _source(values, study, folder, directory))
                for scanned, values in scan(keys, Simulation.lists())
            ]

    cases = []
    for name, table in study.methods.items():
        with _within(f"[methods.{name}]"):
            method, keys = MethodEntry.split(table)
            chosen = [method.surveys] if isinstance(method.surveys, str) else method.surveys or [*sources]
            for survey in chosen:
                check_choice("surveys", survey, sources)
            if name in METHODS:
                keys.setdefault("method", name)
            for scanned, values in scan(keys, ["spec_bins", "bias_grid"]):
                keywords = _fit_keywords({"seed": study.seed, **values}, folder)
                for survey in dict.fromkeys(chosen):
                    limit = min(
                        filter(None, (method.realisations, limits[survey])), default=study.realisations
                    )
                    for title, survey_scanned, source in sources[survey]:
                        count = _count(title, source, limit)
                        if isinstance(source, StackSource):
                            source.base.select(*map(keywords.get, ("probes", "spec_bins", "scales")))
                        columns = {f"survey.{key}": value for key, value in survey_scanned.items()}
                        columns |= {f"fit.{key}": value for key, value in scanned.items()}
                        cases.append(Case(title, label(name, scanned), columns, source, keywords, count))
    if (total := sum(case.realisations for case in cases)) > MAX_FITS:
        raise InputError(f"realisations: the study has {total} fits, and the limit is {MAX_FITS}. Split it.")
    if len({(case.survey, case.method) for case in cases}) < len(cases):
        raise InputError("two cases have the same label. Remove the repeated value, or rename an entry.")
    order = [title for variants in sources.values() for title, _, _ in variants]
    return sorted(cases, key=lambda case: order.index(case.survey))


@contextlib.contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place} {error}") from None


def _count(title: str, source: Source, limit: int | None) -> int:
    if isinstance(source, SimulatedSource):
        return 1 if source.settings.noise_free else limit or DEFAULT_REALISATIONS
    if limit and limit > source.size:
        raise InputError(
            f"realisations: {limit} are asked for, and survey '{title}' has {source.size}. "
            "Lower it, here or in that survey's section, or give a larger stack."
        )
    return limit or source.size


def _source(values: Mapping[str, Any], study: Study, folder: Path, directory: Path) -> Source:
    if "file" in values:
        if study.noise_free:
            raise InputError("file: its noise cannot be removed. Simulate the survey, or drop noise_free.")
        return StackSource(Mocks.parse(values), folder)
    if "stack" in values:
        raise InputError("stack: it needs the survey's binning and errors. Add file = 'survey.toml'.")
    if "trials" in values:
        raise InputError("trials: a study counts them as 'realisations'. Use that key.")
    shared = {"seed": study.seed, "noise_free": study.noise_free}
    return SimulatedSource(resolve_settings({**shared, **values}, folder), directory)


def _fit_keywords(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Checked, and free of paths, since a worker may not see this machine's files."""
    check_choice("method", values.setdefault("method", "bayes"), METHODS)
    known = [name for name in fit.__kwdefaults__ or {} if name not in _SET_BY_THE_STUDY]
    if values["method"] == "ratio":
        known += ratio.OPTIONS
    elif values["method"] != "bayes":
        known += [entry.name for entry in fields(_Options) if entry.name not in known]
    check_keys(f"method '{values['method']}'", values, [*known, "surveys", "realisations"])
    values["seed"] = whole_number("seed", values["seed"], 0)
    for name, valid in (("probes", PROBES), ("covariance", COVARIANCES)):
        if values.get(name) is not None:
            check_choice(name, values[name], valid)
    if isinstance(values.get("spec_bins"), str):
        values["spec_bins"] = parse_bins(values["spec_bins"])
    if (model := values.pop("model", "default")) != "default":
        with contextlib.chdir(folder):
            values["model"] = load_recipe(model)
    return values
