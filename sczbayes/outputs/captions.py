"""The caption of each figure of the report."""

from ..results.quantities import QUANTITIES

_PROBES = {
    "sc": ("Self-calibration (SC)", "every photo-z bin, itself included"),
    "cz": ("Clustering redshifts (CZ)", "every reference slice"),
}
CAPTIONS = {
    "mean_z": "How well each mean redshift is known. Points below a line meet that requirement.",
    "e_z": "The offset e_z from the reference, with 68% (thick) and 95% (thin) intervals. The reference does "
    "not enter the fit.",
    "nz": "The smooth n(z) of each tomographic bin: the mean, with 68% and 95% bands.",
    "nz_by_bin": "Each bin by itself. Grey marks redshifts where it has no CZ data, and red those that no "
    "data reach. Points, where the data allow them, are the standard ratio estimator, which is not corrected "
    "for lensing and can be negative. A triangle is a point beyond its panel.",
    "scattering_matrix": "The fraction of each photo-z bin in each true-z shell. Columns sum to 1.",
    "prior_posterior": "Mean z before and after the data, with 68% and 95% intervals. "
    "Labels give the factor by which the error shrank. Near 1, the prior sets the answer.",
    "bias_and_slopes": "Fitted values with 68% intervals, on their priors in grey. One that fills its prior "
    "is assumed, not measured. A bin's bias is drawn where 95% of its galaxies lie. A number-count slope of "
    "α = 1 means no magnification.",
    "bias": "The linear bias of the photometric galaxies in each shell, with 68% intervals.",
    "imaging": "The share of each photo-z bin's auto-correlation that the imaging term makes up, with 68% "
    "and 95% bands. In a clean survey they reach down to zero.",
    "predictive": "Each fitted point less the model's prediction, over its error. Grey holds 68% and 95% "
    "of the data that the posterior predicts. Neighbouring points are correlated.",
    "term_trace": "Traces of the entries that mix worst, with one colour for each chain.",
    "trace": "Traces of the mean redshifts that mix worst, with one colour for each chain. Chains that mix "
    "overlap without trends. Red ticks are divergences.",
    "rank": "Ranks of the mean z that mixes worst. Chains that agree stay near the dashed line.",
    "energy": "Energy. Transitions far narrower than the marginal, or a BFMI under 0.3, mean poor mixing.",
}
for _probe, (_title, _partners) in _PROBES.items():
    CAPTIONS |= {
        f"{_probe}_pairs": f"{_title}: each photo-z bin's correlation with {_partners}, averaged over "
        "scales, and the best model. The other lines are its parts, such as clustering and lensing. Where "
        "the ticks are powers of ten, the scale is linear near zero and logarithmic beyond.",
        f"{_probe}_data": f"{_title} against scale: data and best model for the strongest and the "
        "worst-fitting pairs. Neighbouring scales are correlated.",
        f"{_probe}_residuals": "Residuals of the same pairs, on the range of all pairs in grey.",
        f"{_probe}_chi2": f"χ² per point of each {_probe.upper()} pair, which should be near 1 or below. "
        "Crosses mark pairs that fail. Grey cells were not measured, or repeat another. Those with a dot "
        "were left out by the choice of scales.",
    }
CAPTIONS |= {
    quantity.budget: f"Each bin's error of {quantity.title}, divided in proportion to the variance that each "
    "source brings. The lines are requirements, and an arrow marks one that lies far above."
    for quantity in QUANTITIES
    if quantity.budget
}
WIDE = {
    "imaging",
    "predictive",
    "nz",
    "nz_by_bin",
    "bias_and_slopes",
    "bias",
    "sc_pairs",
    "cz_pairs",
    "term_trace",
    "trace",
}
