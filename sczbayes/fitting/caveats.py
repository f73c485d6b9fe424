"""What a fit assumed, and the warnings that no check gives."""

import numpy as np

from ..data.covariance import FORMS
from ..diagnostics.banded_data import BandedData
from ..model import terms
from ..sampling.sampler import Sample
from .problem import Problem

# Without colours, much of the prior's variance is from outliers, which SC removes without placing the bins.
MIN_DATA_SHARE, MIN_SHARE_WITH_COLOURS = 0.75, 0.5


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


def caveats(problem: Problem, share: np.ndarray) -> list[str]:
    """`share` (tomo,) is the part of the prior's variance that data remove."""
    survey, warnings = problem.data.survey, []
    if diagonal_in_effect(problem.data):
        warnings.append(
            "The covariance is diagonal in effect: it has no correlation between pairs, and none between "
            "scales. Diagonal errors can understate the uncertainty of n(z), often by a factor of two. Give "
            "the scales, area and counts or a joint matrix, and use --covariance auto."
        )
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


def diagonal_in_effect(data: BandedData) -> bool:
    """Whether a covariance that was given in a richer form holds no more than its diagonal would."""
    bands, covariance = data.bands, data.covariance
    if covariance.source not in ("block", "matrix"):
        return False
    pair = np.nonzero(bands.kept)[0]
    plain = np.einsum("pbd,pdd->pb", bands.pair_weights**2, bands.unbanded)[bands.kept]
    within = np.einsum("pbb->pb", bands.blocks)[bands.kept] / plain
    between = covariance.matrix[pair != pair[:, None]]
    return bool(abs(np.median(within[pair < bands.n_measured]) - 1) < 0.1 and not between.any())


def convergence_warnings(sample: Sample, cut_short: bool) -> list[str]:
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
    cure = "Leave out --draws, or raise the limit with --set sampler.max_draws=N."
    if cut_short:
        cure = (
            "The run was cut short, as more draws would not earn it trust. Mend the input, or insist with "
            "--set sampler.max_draws=N."
        )
    return [f"NOT CONVERGED after {sample.points.prediction.shape[1]} draws per chain. {figures} {cure}"]
