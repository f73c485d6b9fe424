"""How well the surveys' cosmological analyses need to know a bin's n(z)."""

from dataclasses import dataclass

from ..survey import Survey
from .quantities import MEAN, WIDTH, Quantity


@dataclass(frozen=True)
class Requirement:
    project: str
    sample: str
    limits: dict[Quantity, float]  # on the error, over 1 + z


# Rubin's are for ten years of data (arXiv:1809.01669).
REQUIREMENTS = (
    Requirement("Euclid", "source", {MEAN: 0.002}),
    Requirement("Rubin", "source", {MEAN: 0.001, WIDTH: 0.003}),
    Requirement("Rubin", "lens", {MEAN: 0.003, WIDTH: 0.03}),
)
_PLURALS = {"source": "sources", "lens": "lenses"}


def requirements(survey: Survey, quantity: Quantity = MEAN) -> dict[str, float]:
    """The limits that suit the survey's `sample`, by name and the tightest first. Without one, all."""
    suited = {
        f"{requirement.project} {_PLURALS[requirement.sample]}": requirement.limits[quantity]
        for requirement in REQUIREMENTS
        if quantity in requirement.limits and survey.sample in (None, requirement.sample)
    }
    return dict(sorted(suited.items(), key=lambda item: item[1]))
