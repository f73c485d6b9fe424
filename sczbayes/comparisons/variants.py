"""The other fits that a referee asks for. Each changes one thing; one that does not apply is left out."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..fitting import COVARIANCES
from ..fitting.sensitivity import other_priors
from ..results.record import FitRecord
from ..survey import Survey
from ..survey.scale_cut import ScaleCut
from ..theory import FIDUCIAL

DROPPED_SHARE = 1 / 3  # of the scales, or of a lone reference's slices


class Variant(NamedTuple):
    name: str
    change: str  # in words
    survey: Survey
    keywords: dict[str, Any]  # of `fit`; they replace the base's


def _scales(survey: Survey, base: FitRecord) -> Iterator[Variant]:
    centres, unit = _centres(base.survey)
    if len(centres) < 2:
        return
    count = max(1, round(DROPPED_SHARE * len(centres)))
    cuts = [f"{centres[count]:.4g}- {unit}", f"-{centres[-1 - count]:.4g} {unit}"]
    for end, cut in zip(("small", "large"), cuts[::-1] if unit == "ell" else cuts, strict=True):
        limit = f"{'up to' if cut[0] == '-' else 'from'} {cut.removeprefix('-').replace('- ', ' ')}"
        yield Variant(
            f"without {end} scales", f"Scales {limit}", survey.select(scales=cut), _same_bands(base)
        )


def _centres(survey: Survey) -> tuple[np.ndarray, str]:
    """The distinct scales in rising order, in the survey's own unit if all its pairs have the same."""
    probes = [] if survey.sc is None else [(survey.sc_scales, survey.sc, survey.photo_mid.mean())]
    for number, own in enumerate(survey.cz_scales):
        rows = survey.spec_sample == number
        probes.append((own, survey.cz[rows], survey.spec_edges[rows].mean()))
    measured = [(own, np.isfinite(data).any(axis=(0, 1))[: len(own)], z) for own, data, z in probes if own]
    groups = [(own[used], z) for own, used, z in measured if used.sum() > 1]
    kind, *others = {own.kind for own, _ in groups} or {"theta"}
    unit = "arcmin" if others or kind == "theta" else kind if kind == "ell" else f"{kind} Mpc"
    cut = ScaleCut.parse(f"1- {unit}")
    centres = [cut.in_own_unit(own, z, survey.cosmology or FIDUCIAL) for own, z in groups]
    return np.unique(np.concatenate([[], *centres]).round(6)), unit


def _probes(survey: Survey, base: FitRecord) -> Iterator[Variant]:
    if survey.probes == "sc+cz" and base.settings["method"] != "ratio":  # which uses CZ alone
        yield Variant("SC alone", "No reference sample", survey, {"probes": "sc", **_same_bands(base)})
        yield Variant("CZ alone", "No pairs of photo-z bins", survey, {"probes": "cz", **_same_bands(base)})


def _references(survey: Survey, base: FitRecord) -> Iterator[Variant]:
    if survey.cz is None:
        return
    if len(survey.reference_names) > 1:
        dropped = {
            f"reference {name}": survey.spec_sample == n for n, name in enumerate(survey.reference_names)
        }
    else:
        rank = survey.spec_edges.mean(axis=1).argsort().argsort()
        count = round(DROPPED_SHARE * len(rank))
        dropped = (
            {"low-z spectra": rank < count, "high-z spectra": rank >= len(rank) - count} if count else {}
        )
    for name, rows in dropped.items():
        edges, others = survey.spec_edges[rows], survey.with_rows(np.flatnonzero(~rows))
        change = (
            f"{rows.sum()} slice{'s' * (len(edges) > 1)} fewer, at z = {edges.min():.3g}-{edges.max():.3g}"
        )
        yield Variant(f"without {name}", change, others, _same_bands(base))


def _terms(survey: Survey, base: FitRecord) -> Iterator[Variant]:
    if not (recipe := base.settings.get("recipe")):
        return
    if "colours_alone" in base.tree.children:
        model = [recipe, {"scatter": {"colours": False}}]
        yield Variant("without colours", "No n(z) from colours", survey, {"model": model})
    for section, name in (("magnification", "lensing"), ("imaging", "imaging")):
        if recipe[section]["enabled"] and (section != "imaging" or survey.sc is not None):
            model = [recipe, {section: {"enabled": False}}]
            yield Variant(f"without {name}", f"No {section} term in the model", survey, {"model": model})


def _priors(survey: Survey, base: FitRecord) -> Iterator[Variant]:
    if recipe := base.settings.get("recipe"):
        for name, model in other_priors(recipe).items():
            yield Variant(f"{name} prior", "On n(z) and on the bias", survey, {"model": model})


def _covariances(survey: Survey, base: FitRecord) -> Iterator[Variant]:
    """A form that the survey cannot support is refused by its fit, and then skipped."""
    if base.settings["method"] == "bayes":
        used = base.summary["covariance"]
        for form in reversed(COVARIANCES):
            if form not in ("auto", used):
                yield Variant(f"{form} covariance", f"In place of {used}", survey, {"covariance": form})


def _same_bands(base: FitRecord) -> dict[str, Any]:
    """Fewer data would get more bands, and so gain what the base lacks. It also spares a compilation."""
    recipe = base.settings.get("recipe")
    return {"model": [recipe, {"likelihood": {"bands": base.settings["bands"]}}]} if recipe else {}


# Each takes the data of the base fit, and that fit.
GROUPS: dict[str, Callable[[Survey, FitRecord], Iterator[Variant]]] = {
    "scales": _scales,
    "probes": _probes,
    "references": _references,
    "terms": _terms,
    "priors": _priors,
    "covariances": _covariances,
}
