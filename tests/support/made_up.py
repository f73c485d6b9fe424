"""Results with made-up draws, which cost no fit."""

import numpy as np
import xarray as xr

from sczbayes import Result, Survey
from sczbayes.data.goodness import goodness_of_fit
from sczbayes.results.record import build_result, redshift_draws
from sczbayes.theory.paper_equations import predict_cz, predict_sc


def made_up_result(
    z_edges=(0.6, 0.7, 0.8, 0.9, 1.0),
    photo_edges=None,
    *,
    probes="sc+cz",
    method="bayes",
    chains=2,
    draws=60,
    scales=8,
    errors=True,
    masked=False,
    summary=None,
    warnings=(),
    **fields,
):
    """Dirichlet draws around a known P, with noisy data from that P. `fields` go to the Survey."""
    rng = np.random.default_rng(0)
    z_edges = np.array(z_edges, float)
    photo_edges = z_edges if photo_edges is None else np.array(photo_edges, float)
    z, photo = (z_edges[1:] + z_edges[:-1]) / 2, (photo_edges[1:] + photo_edges[:-1]) / 2
    P = np.exp(-0.5 * ((z[:, None] - photo) / (0.7 * np.diff(photo_edges))) ** 2) + 0.01
    P /= P.sum(axis=0)
    amplitudes = 0.05 * np.outer(1 + z, 1 / np.geomspace(1, 20, scales))
    rows = np.array(fields.get("shells", range(1, len(z) + 1))) - 1
    models = {"sc": predict_sc(P, amplitudes), "cz": predict_cz(P, amplitudes[rows], rows)}
    given = {
        "theta": np.geomspace(0.1, 2, scales),
        "theta_unit": "deg",
        "reference_P": P,
        "matter": amplitudes / 4,
    }
    for probe in probes.split("+"):
        error = np.broadcast_to(0.02 * amplitudes[0], models[probe].shape)
        noise = rng.normal(size=error.shape)
        if probe == "sc":
            noise = np.where(np.tri(len(photo), dtype=bool)[..., None], noise, noise.swapaxes(0, 1))
        given[probe] = models[probe] + error * noise
        if masked:
            given[probe][0, 0, 1] = given[probe][-1, -1] = np.nan
        if errors:
            given[f"{probe}_covariance"] = error[..., None] ** 2 * np.eye(scales)
    survey = Survey(z_edges=z_edges, photo_edges=photo_edges, **(given | fields))

    def dirichlet(strength, *shape):
        gammas = rng.gamma(strength * P, size=(*shape, *P.shape)) + 1e-300
        return gammas / gammas.sum(axis=-2, keepdims=True)

    goodness = goodness_of_fit(survey, models["sc"], models["cz"], 0)
    groups = {"model_fit": goodness.dataset}
    figures = {"converged": None, "covariance": "block" if errors else None, **goodness.summary}
    if method == "bayes":
        stats = {"energy": rng.normal(50, 5, (chains, draws)), "diverging": np.zeros((chains, draws), bool)}
        groups["sample_stats"] = xr.Dataset({key: (("chain", "draw"), value) for key, value in stats.items()})
        groups["prior"] = redshift_draws(survey, dirichlet(20, 1, 200))
        figures |= {"converged": True, "max_r_hat": 1.003, "min_ess_mean_z": 512.3, "min_ess_P": 204.0}
        figures |= {"divergences": 0, "data_share": [0.97] * len(survey.tomography)}
    variables = {
        name: (dims, values * rng.lognormal(0, 0.03, (chains, draws, len(values), 1)))
        for probe, name, dims, values in (
            ("sc", "C_photo", ("z", "d"), amplitudes),
            ("cz", "C_cross", ("spec_bin", "d"), amplitudes[rows]),
        )
        if probe in probes
    }
    record = build_result(
        survey,
        dirichlet(1500, chains, draws),
        variables=variables,
        groups=groups,
        settings={"method": method, "probes": probes, "seed": 7},
        summary=figures | (summary or {}),
        warnings=[*goodness.warnings, *warnings],
    )
    return Result(record.tree, record.survey)
