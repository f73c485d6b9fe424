"""The data against the clustering of typical galaxies, with no fit: is it there, and of the right size?"""

from dataclasses import replace

import numpy as np
from scipy import special

from ..data.bands import pair_fields
from ..data.goodness import PairErrors, shared_variance
from ..data.matter import Matter, scale_operator
from ..data.pairs import ratio
from ..survey import Survey
from ..survey.pair_order import stack_pairs
from ..survey.scales import Scales
from ..theory.loadings import Loadings, correlate
from .checks import Check, check

TYPICAL_BIAS, TYPICAL_SCATTER = 1.7, 0.04  # the second is of photo-z, over 1 + z
DETECTION = 3.0  # sigma
# Factors on a correlation of typical galaxies. Biases from 0.8 to 3.4 give the first; hardly any the second.
USUAL_FACTOR, IMPOSSIBLE_FACTOR = 4.0, 12.0
WRONG_UNITS = {
    1 / 60: "60 times smaller, as when arcminutes are declared as degrees, or degrees as radians",
    1 / 3600: "3600 times smaller, as when arcseconds are declared as degrees",
    60.0: "60 times larger, as when degrees are declared as arcminutes, or radians as degrees",
    3600.0: "3600 times larger, as when radians are declared as arcminutes",
}
WRONG_LENGTHS = {
    1e-3: "1000 times smaller, as when kpc are declared as Mpc",
    1e3: "1000 times larger, as when Mpc are declared as kpc",
}


class Signal:
    """A matched filter, whose template owes nothing to the data's noise."""

    def __init__(self, survey: Survey, matter: Matter) -> None:
        self._survey, self._matter, self._errors = survey, matter, PairErrors.of(survey)
        data, template = np.nan_to_num(stack_pairs(survey.sc, survey.cz)), _template(survey, matter)
        self._chi2, self._match, self._norm = (
            self._errors.products(*two) for two in ((data, data), (data, template), (template, template))
        )
        self._shared = shared_variance(survey)
        first, second = pair_fields(survey)
        # Each probe or reference, with its pairs and its scales.
        self._probes = {} if survey.sc is None else {"SC": (first < survey.n_photo, survey.sc_scales)}
        for n, name in enumerate(survey.reference_names or ()):
            pairs = np.isin(first - survey.n_photo, np.flatnonzero(survey.spec_sample == n))
            self._probes["CZ" if len(survey.cz_scales) == 1 else f"CZ of {name}"] = pairs, survey.cz_scales[n]
        self._bins = {f"photo-z bin {j + 1}": (first == j) | (second == j) for j in range(survey.n_photo)}
        estimates = np.flatnonzero(survey.spec_normalised) if survey.cz is not None else np.zeros(0)
        self._in_units = ~np.isin(first - survey.n_photo, estimates) & matter.has_units

    def detection(self) -> Check:
        """Fails if all the data look like noise, or a probe or a bin does where galaxies must cluster."""
        probes = {name: pairs for name, (pairs, _) in self._probes.items()}
        sigma = {name: self._sigma(pairs)[0] for name, pairs in probes.items()}
        everything = np.ones(len(self._chi2), bool)  # many references may show it only together
        if all(map(self._silent, [*probes.values(), everything])):
            message = (
                f"There is no signal: the data look like pure noise (clustering shows at "
                f"{max(0, *sigma.values()):.1f} sigma), so n(z) is only the prior's. Check the correlations, "
                "their errors, and that the samples overlap on the sky."
            )
            return check(False, message, sigma=sigma)
        for parts in (probes, self._bins):
            for name, pairs in parts.items():
                found, expected = self._sigma(pairs & self._in_units)
                if self._silent(pairs) and found + DETECTION < expected / USUAL_FACTOR:
                    message = (
                        f"There is no signal in {name}: it looks like pure noise, where typical galaxies "
                        f"would show at {expected:.0f} sigma. Check that its samples overlap on the sky, and "
                        "that their positions and redshifts were not mixed up."
                    )
                    return check(False, message, sigma=sigma)
        return check(True, "The data hold a signal, beyond their noise.", sigma=sigma)

    def wrong_units(self) -> list[str]:
        """Warnings for each probe whose size suits its scales only in another unit."""
        names: dict[str, list[str]] = {}
        for name, (pairs, scales) in self._probes.items():
            pairs = pairs & self._in_units
            if not self._matter.has_scales or scales.kind == "ell" or not pairs.any() or self._silent(pairs):
                continue
            if abs(excess := self._log_excess(pairs, self._norm)) < np.log(IMPOSSIBLE_FACTOR):
                continue
            mistakes, misses = WRONG_LENGTHS if scales.is_separation else WRONG_UNITS, {}
            for factor in (factor for factor in mistakes if (factor < 1) == (excess > 0)):
                template = _template(self._survey, _rescaled(self._survey, self._matter, factor))
                misses[factor] = abs(self._log_excess(pairs, self._errors.products(template, template)))
            if misses[best := min(misses, key=misses.__getitem__)] < np.log(USUAL_FACTOR):
                key = "r_unit" if scales.is_separation else "theta_unit"
                names.setdefault(f"{mistakes[best]}. Check `{key}`", []).append(name)
        return [
            f"The size of {' and '.join(own)} does not suit galaxies at the stated angles or separations, "
            f"but would suit scales {words}."
            for words, own in names.items()
        ]

    def _sigma(self, pairs: np.ndarray) -> tuple[float, float]:
        """The significance of the template in these pairs, and what it would be if they equalled it."""
        norm = self._norm[pairs].sum()
        spread = np.sqrt(max(norm, 1e-300) * self._shared)
        return float(self._match[pairs].sum() / spread), float(norm / spread)

    def _silent(self, pairs: np.ndarray) -> bool:
        """Neither the template nor anything else stands out, allowing for errors that are 15% too small."""
        chi2, points = self._chi2[pairs].sum(), max(self._errors.independent[pairs].sum(), 1)
        noisy = special.chdtrc(points / self._shared, chi2 / 1.15**2 / self._shared) > 1e-4
        return bool(noisy) and self._sigma(pairs)[0] < DETECTION

    def _log_excess(self, pairs: np.ndarray, norm: np.ndarray) -> float:
        """ln of the data's size over a template's, whatever their shapes."""
        power = max(np.sum(self._chi2[pairs] - self._errors.independent[pairs]), 1)
        return float(np.log(power / max(norm[pairs].sum(), 1e-300)) / 2)


def _template(survey: Survey, matter: Matter) -> np.ndarray:
    """(pair, d) for bins that lie where their photo-z say."""
    width = np.hypot(survey.photo_width / np.sqrt(12), TYPICAL_SCATTER * (1 + survey.photo_mid))
    P = np.diff(special.ndtr((survey.z_edges[:, None] - survey.photo_mid) / width), axis=0)
    bias = np.full((survey.n_scales, 1), TYPICAL_BIAS)
    sc, cz, _ = correlate(matter.table(), ratio(P, P.sum(axis=0), 0.0), Loadings(bias[..., None], bias))
    return stack_pairs(None if survey.sc is None else sc, cz)


def _rescaled(survey: Survey, matter: Matter, factor: float) -> Matter:
    """With all angles this many times as large, up to the antipodes."""

    def operator(scales: Scales) -> np.ndarray:
        if scales.kind == "theta":
            low, high = np.minimum(factor * scales.low, 179), np.minimum(factor * scales.high, 180)
            scales = replace(scales, centres=(low + high) / 2, low=low, high=high)
        return scale_operator(scales, survey.n_scales)

    operators = {scales: operator(scales) for scales in {survey.sc_scales, *matter.row_scales} if scales}
    rows = np.reshape([operators[scales] for scales in matter.row_scales], matter.row_operators.shape)
    sc = operators.get(survey.sc_scales, matter.sc_operator)
    return replace(matter, sc_operator=sc, row_operators=rows, _tables={})
