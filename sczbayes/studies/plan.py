"""The study file, expanded into cases: each survey and method with one value of every scanned setting."""

import contextlib
import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, fields
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from ..errors import InputError, check_choice, check_keys
from ..estimators import ratio
from ..estimators.random_runs import _Options
from ..fitting import COVARIANCES, METHODS, fit
from ..fitting.recipe import load_recipe
from ..simulation.settings import Settings, resolve_settings
from ..survey import PROBES
from ..survey.validation.values import parse_bins, whole_number
from ..version import __version__
from .code_digest import code_digest
from .keys import fingerprint
from .sources import SimulatedSource, StackSource

Source = StackSource | SimulatedSource
DEFAULT_REALISATIONS = 20
MAX_VARIANTS = 1000  # of one entry
MAX_FITS = 1_000_000
_SET_BY_THE_STUDY = ("cores", "progress", "checkpoint")
_SIMULATOR_LISTS = [entry.name for entry in fields(Settings) if entry.metadata.get("many")] + ["references"]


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
    def code(self) -> str:
        """Kept in each record, and not in its key, so that the fits of earlier code can still be found."""
        return code_digest()


def plan_study(study: Mapping[str, Any], folder: Path, directory: Path) -> list[Case]:
    """Paths in `study` are relative to `folder`. Simulations will be kept in `directory`."""
    check_keys("top level", study, ("realisations", "seed", "surveys", "methods"))
    seed = whole_number("seed", study.get("seed", 0), 0)
    surveys, methods = _entries(study, "surveys"), _entries(study, "methods")
    shared_limit = [whole_number("realisations", study["realisations"], 1)] if "realisations" in study else []

    sources: dict[str, list[tuple[str, dict[str, Any], Source]]] = {}
    limits: dict[str, list[int]] = {}
    for name, table in surveys.items():
        with _within(f"[surveys.{name}]"):
            limits[name] = _pop_limit(table)
            sources[name] = [
                (_label(name, scanned), scanned, _source(values, folder, directory, seed))
                for scanned, values in _scan(table, _SIMULATOR_LISTS)
            ]

    cases = []
    for name, table in methods.items():
        with _within(f"[methods.{name}]"):
            chosen = table.pop("surveys", list(surveys))
            chosen = chosen if isinstance(chosen, list) and chosen else [chosen]
            for survey in chosen:
                check_choice("surveys", survey, surveys)
            own_limit = _pop_limit(table)
            if name in METHODS:
                table.setdefault("method", name)
            for scanned, values in _scan(table, ["spec_bins", "bias_grid"]):
                keywords = _fit_keywords({"seed": seed, **values}, folder)
                for survey in dict.fromkeys(chosen):
                    for label, survey_scanned, source in sources[survey]:
                        count = _count(label, source, own_limit + limits[survey] or shared_limit)
                        if isinstance(source, StackSource):
                            source.base.select(keywords.get("probes"), keywords.get("spec_bins"))
                        columns = {f"survey.{key}": value for key, value in survey_scanned.items()}
                        columns |= {f"fit.{key}": value for key, value in scanned.items()}
                        cases.append(Case(label, _label(name, scanned), columns, source, keywords, count))
    if (total := sum(case.realisations for case in cases)) > MAX_FITS:
        raise InputError(f"realisations: the study has {total} fits, and the limit is {MAX_FITS}. Split it.")
    if len({(case.survey, case.method) for case in cases}) < len(cases):
        raise InputError("two cases have the same label. Remove the repeated value, or rename an entry.")
    order = [label for variants in sources.values() for label, _, _ in variants]
    return sorted(cases, key=lambda case: order.index(case.survey))


@contextlib.contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place} {error}") from None


def _entries(study: Mapping[str, Any], section: str) -> dict[str, dict[str, Any]]:
    tables = study.get(section)
    if not (isinstance(tables, Mapping) and tables and all(isinstance(t, Mapping) for t in tables.values())):
        raise InputError(f"{section}: give one or more sections, each headed [{section}.NAME].")
    return {name: dict(table) for name, table in tables.items()}


def _pop_limit(table: dict[str, Any]) -> list[int]:
    return [whole_number("realisations", table.pop("realisations"), 1)] if "realisations" in table else []


def _count(label: str, source: Source, limits: list[int]) -> int:
    count = min(limits, default=source.size or DEFAULT_REALISATIONS)
    if source.size is not None and count > source.size:
        raise InputError(
            f"realisations: {count} are asked for, and survey '{label}' has {source.size}. "
            "Lower it, here or in that survey's section, or give a larger stack."
        )
    return count


def _scan(
    table: Mapping[str, Any], lists: Collection[str]
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each combination, as (scanned values, all values). For keys in `lists`, a flat list is one value."""
    axes = {
        key: value
        for key, value in table.items()
        if isinstance(value, list)
        and not (key in lists and value and all(isinstance(v, int | float | Mapping) for v in value))
    }
    for key, values in axes.items():
        if not values:
            raise InputError(f"{key}: the list is empty. Give a value, or remove the key.")
    if prod(map(len, axes.values())) > MAX_VARIANTS:
        raise InputError(
            f"{', '.join(axes)}: these scan over {MAX_VARIANTS} combinations. Shorten the lists."
        )
    for combination in product(*axes.values()):
        scanned = dict(zip(axes, combination, strict=True))
        shown = {
            k: v if isinstance(v, str | int | float) else json.dumps(v, default=str)
            for k, v in scanned.items()
        }
        yield shown, {**table, **scanned}


def _label(name: str, scanned: Mapping[str, Any]) -> str:
    return " ".join([name, *(f"{key}={value}" for key, value in scanned.items())])


def _source(values: Mapping[str, Any], folder: Path, directory: Path, seed: int) -> Source:
    if "file" in values:
        return StackSource(values, folder)
    if "stack" in values:
        raise InputError("stack: it needs the survey's binning and errors. Add file = 'survey.toml'.")
    if "trials" in values:
        raise InputError("trials: a study counts them as 'realisations'. Use that key.")
    return SimulatedSource(resolve_settings({"seed": seed, **values}, folder), directory)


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
