"""An additive term common to all pairs. It mimics outliers, so it is never left to the fit alone."""

from typing import Self

import numpy as np

from ...common.arrays import Array
from ...data.spec_sample import nearby_lags, shell_lags, spec_pairs, weighted_level
from ...errors import InputError
from ..state import State
from ..term import Setting, Term, normal


class Systematic(Term):
    mean: Array  # (band,)
    spread: Array  # (band, latent)
    in_cz: Array  # 1 if the reference sample shares it, or 0

    @classmethod
    def of(cls, setting: Setting) -> Self | None:
        survey, bands, options = setting.survey, setting.bands, setting.recipe["systematic"]
        if not options["enabled"]:
            return None
        if options["template"] != "":
            template = np.array(options["template"])
            if template.shape not in ((), (survey.n_scales,)):
                raise InputError(
                    f"model: systematic.template: give one number or {survey.n_scales}, not {template.size}."
                )
            mean = bands.weights @ np.broadcast_to(template, survey.n_scales)
            return cls(mean, options["error"] * mean[:, None], float(options["in_cz"]))
        pairs = spec_pairs(survey, bands)
        level = weighted_level(pairs, 1.0, shell_lags(survey) > nearby_lags(survey)) if pairs else None
        if level is None or not np.isfinite(level).all():
            raise InputError(
                f"{survey.name}: the systematic recipe cannot tell an additive term from outliers without "
                "outside information. Give [cz] `spec_auto` between distant shells, with errors, or "
                "systematic.template."
            )
        return cls(level[0], np.diag(level[1]), float(options["in_cz"]))

    @classmethod
    def assumptions(cls, setting: Setting) -> list[str]:
        return ["An additive term, the same for all pairs, is known from outside the fitted data."]

    def __call__(self, state: State) -> State:
        level = self.mean + self.spread @ normal("systematic", self.spread.shape[1])
        return state.adding(level, level * self.in_cz).reporting("additive_term", level, "band")
