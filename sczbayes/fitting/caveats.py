"""What a fit assumed, and the warnings that no check gives."""

import numpy as np

from ..data.covariance import FORMS
from ..model import terms
from ..sampling.sampler import Sample
from ..survey import Survey
from .problem import Problem

# Without colours, much of the prior's variance is from outliers, which SC removes without placing the bins.
MIN_DATA_SHARE, MIN_SHARE_WITH_COLOURS = 0.75, 0.5
MOST_AT_EDGE = 0.05  # a bin's density in an end shell, over that at its peak


def assumptions(problem: Problem, n_user_terms: int) -> list[str]:
    inputs, covariance = problem.inputs, problem.data.covariance
    survey = inputs.survey
    sentences = [
        f"No galaxy lies outside z_edges, which run from {survey.z_edges[0]:g} to {survey.z_edges[-1]:g}."
    ]
    if survey.z_range is not None:
        sentences.append("Each bin's n(z) is zero outside its z_range.")
    sentences += terms.assumptions(inputs, problem.terms)
    if survey.P_samples is not None and not uses_colours(problem):
        sentences.append("The survey's n(z) from colours is not used.")
    form = covariance.description if FORMS[covariance.source] == "full" else FORMS[covariance.source]
    sentences.append(f"The likelihood is Gaussian, and the covariance is {form}.")
    return sentences + [f"The model has {n_user_terms} term(s) of the user's own."] * bool(n_user_terms)


def uses_colours(problem: Problem) -> bool:
    options = problem.inputs.recipe["scatter"]
    return (
        problem.inputs.survey.P_samples is not None and options["form"] == "flexible" and options["colours"]
    )


def caveats(problem: Problem, P: np.ndarray, share: np.ndarray) -> list[str]:
    """`P` is the posterior mean, and `share` (tomo,) the part of the prior's variance that data remove."""
    survey, warnings = problem.data.survey, _cut_by_range(problem.data.survey, P)
    if problem.data.inflation > 1:
        warnings.append(
            f"The data's errors were inflated by a fitted factor of {problem.data.inflation**0.5:.2f}. That "
            "widens the posterior, but does not remove a bias."
        )
    least = MIN_SHARE_WITH_COLOURS if uses_colours(problem) else MIN_DATA_SHARE
    if survey.cz is None and not uses_colours(problem):
        warnings.append(
            "SC alone barely constrains a shift common to all bins, so the mean redshifts lean on the prior "
            "that photo-z are nearly unbiased (scatter.offset). --sensitivity shows by how much."
        )
    elif share.min() < least:
        bins = ", ".join(map(str, np.flatnonzero(share < least) + 1))
        prior, cure = "the prior", "--sensitivity shows what other priors give"
        if uses_colours(problem):
            prior, cure = (
                "the prior from colours",
                "--set scatter.colours=false shows what clustering alone gives",
            )
        warnings.append(
            f"The mean redshift of bin {bins} rests mainly on {prior}: the data remove as little as "
            f"{share.min():.0%} of its variance. {cure}."
        )
    return warnings


def _cut_by_range(survey: Survey, P: np.ndarray) -> list[str]:
    density, warnings = P / np.diff(survey.z_edges)[:, None], []
    for end, side in ((0, "below"), (-1, "above")):
        cut = np.flatnonzero(density[end] > MOST_AT_EDGE * density.max(axis=0)) + 1
        # Too few galaxies are nearer than this to move a mean.
        if cut.size and survey.z_edges[end] > 0.055:
            warnings.append(
                f"z_edges ends at {survey.z_edges[end]:g}, where the n(z) of photo-z bin "
                f"{', '.join(map(str, cut))} has not fallen off. Galaxies {side} that are left out, "
                "which biases the mean redshift. Unless the sample ends there too, extend z_edges."
            )
    return warnings


def convergence_warnings(sample: Sample) -> list[str]:
    state = sample.convergence
    if state is None:
        return [
            "This is a Laplace approximation, not a sampled posterior: it holds the learned scales fixed, "
            "and its means and errors can be off. Leave out the preview recipe for results."
        ]
    if state.reached:
        return []
    if len(sample.points.prediction) == 1:
        return ["One chain cannot show convergence, because R-hat compares chains. Use --chains 4."]
    figures = " ".join(
        f"{name}: R-hat {state.found[name].r_hat:.3f} (needs < {goal.r_hat}), "
        f"ESS {state.found[name].ess:.0f} (needs {goal.ess})."
        for name, goal in state.goals.items()
    )
    return [
        f"NOT CONVERGED after {sample.points.prediction.shape[1]} draws per chain. {figures} Leave out "
        "--draws, or raise the limit with --set sampler.max_draws=N."
    ]
