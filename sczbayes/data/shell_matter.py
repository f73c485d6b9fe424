"""A survey's `matter`, from its cosmology."""

from dataclasses import asdict

from ..survey import Survey
from ..theory import matter_correlation


def with_matter(survey: Survey) -> Survey:
    """A cosmology also gives the matter correlation of each shell, where all pairs share their scales."""
    if survey.cosmology is None or survey.matter is not None or (survey.theta is None and survey.ell is None):
        return survey
    cosmology = asdict(survey.cosmology)
    return survey.replace(
        matter=matter_correlation(cosmology, survey.z_edges, theta_deg=survey.theta, ell=survey.ell)
    )
