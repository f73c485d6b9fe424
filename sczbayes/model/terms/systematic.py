"""An additive term common to all pairs. It mimics outliers, so it is never left to the fit alone."""

from typing import Self

import numpy as np

from ...common.arrays import Array
from ...data.spec_sample import nearby_lags, shell_lags, spec_pairs, weighted_level
from ...errors import InputError
from ..priors import normal
from ..state import State
from ..term import Inputs, Numbers, Options, Stage, Term, Width


class Additive(Options):
    section = "systematic"

    enabled: bool = False
    """Whether all pairs share an additive term that is known from outside."""
    template: Numbers = None
    """That term, as one number or one for each scale. Unset, it is measured between distant slices."""
    error: Width = 0.2
    """The relative error of the template."""
    in_cz: bool = True
    """Whether the reference sample shares the term."""


class Systematic(Term):
    stage = Stage.ADDITIONS
    options = Additive
    left_out = "The correlations hold no dust extinction or integral constraint."

    mean: Array  # (band,)
    spread: Array  # (band, latent)
    in_cz: Array  # 1 if the reference sample shares it, or 0

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        survey, bands, options = inputs.survey, inputs.bands, inputs.options(Additive)
        if not options.enabled:
            return None
        if options.template is not None:
            template = np.array(options.template)
            if template.shape not in ((), (survey.n_scales,)):
                raise InputError(
                    f"model: systematic.template: give one number or {survey.n_scales}, not {template.size}."
                )
            mean = bands.weights @ np.broadcast_to(template, survey.n_scales)
            return cls(mean, options.error * mean[:, None], float(options.in_cz))
        pairs = spec_pairs(survey, bands)
        level = weighted_level(pairs, 1.0, shell_lags(survey) > nearby_lags(survey)) if pairs else None
        if level is None or not np.isfinite(level).all():
            raise InputError(
                f"{survey.name}: the systematic recipe cannot tell an additive term from outliers without "
                "outside information. Give [cz] `spec_auto` between distant shells, with errors, or "
                "systematic.template."
            )
        return cls(level[0], np.diag(level[1]), float(options.in_cz))

    @classmethod
    def assumptions(cls, inputs: Inputs) -> list[str]:
        return ["An additive term, the same for all pairs, is known from outside the fitted data."]

    def __call__(self, state: State) -> State:
        level = self.mean + self.spread @ normal("systematic", self.spread.shape[1])
        return state.adding(level, level * self.in_cz).reporting("additive_term", level, "band")
