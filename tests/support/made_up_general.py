"""Results of the general model with made-up draws: bias, magnification, colours and any references."""

import numpy as np
import xarray as xr

from sczbayes import Result, Survey
from sczbayes.results.quantities import measure
from sczbayes.results.record import build_result, redshift_draws

ANGLES = {"theta": np.geomspace(0.05, 1, 6)}
GALAXIES = {"name": "galaxies", "z_edges": np.linspace(0.2, 1.0, 17), **ANGLES}
QUASARS = {"name": "quasars", "z_edges": np.linspace(0.8, 1.4, 5), "r": [2.0], "r_unit": "Mpc"}
BUDGET = {"noise": 4, "bias_evolution": 3, "magnification": 1, "tails": 2, "shell_width": 0.5}
ASSUMPTIONS = [
    "Galaxy bias is linear, and within each photo-z bin it is a power law in 1 + z.",
    "The number-count slopes are those of the survey file, with their errors.",
]
CONDITIONS = [
    "If under 0.4% of bin 1 lies above z = 1.4, which no data reach.",
    "If the slopes are right to 0.2.",
]


def general_result(
    n_photo=4,
    n_shells=32,
    *,
    references=(GALAXIES,),
    sc_scales=ANGLES,
    edges=True,
    colours=False,
    draws=60,
    variables=None,
    summary=None,
    **fields,
):
    """Two chains around a known P, with noisy data from that P. `sc_scales=None` leaves SC out."""
    rng = np.random.default_rng(0)
    z_edges, photo_edges = np.linspace(0, 1.6, n_shells + 1), np.linspace(0.3, 1.3, n_photo + 1)
    z, centres = _middles(z_edges), _middles(photo_edges)

    def density(at, shift=0.0):
        """(redshift, photo) n(z)."""
        width = 0.05 + 0.25 / max(n_photo, 2)
        return np.exp(-0.5 * ((at[:, None] - centres - shift) / width) ** 2) / (width * np.sqrt(2 * np.pi))

    def dirichlet(strength, shift=0.0, chains=2):
        gammas = rng.gamma(strength * (density(z, shift) + 0.01), size=(chains, draws, n_shells, n_photo))
        return gammas / gammas.sum(axis=-2, keepdims=True)

    def observed(clustering, lensing, scales, symmetric=False):
        """Data, errors, the model and its lensing part, each (row, photo, d)."""
        shape = _shape(scales)
        model, noise = (
            (clustering + lensing)[..., None] * shape,
            rng.normal(size=(*lensing.shape, len(shape))),
        )
        noise = (noise + noise.swapaxes(0, 1)) / np.sqrt(2) if symmetric else noise
        error = np.broadcast_to((0.02 if symmetric else 0.25) * shape, model.shape)
        return model + error * noise, error, model, lensing[..., None] * shape

    models, tables = {}, []
    for table in references:
        slices = _middles(table["z_edges"])
        lensing = 0.15 * np.abs(slices[:, None] - centres)
        data, error, *parts = observed(density(slices), lensing, table)
        auto = np.outer(1 / np.diff(table["z_edges"]), _shape(table))
        tables.append(table | {"data": data, "error": error, "spec_auto": auto})
        for name, part in zip(("cz", "cz_lensing"), parts, strict=True):
            models.setdefault(name, []).extend(part)
    given = {"references": tables or None}
    if sc_scales is not None:
        overlap = density(z).T @ density(z) * np.diff(z_edges)[0]
        lensing = 0.1 * np.abs(centres[:, None] - centres)
        given["sc"], given["sc_error"], *parts = observed(overlap, lensing, sc_scales, symmetric=True)
        given["sc_scales"], (models["sc"], models["sc_lensing"]) = sc_scales, parts
    given |= {"photo_edges": photo_edges} if edges else {"photo_bins": n_photo}
    if colours:
        given["P_samples"] = dirichlet(10, 0.02, 1)[0]
    survey = Survey(z_edges=z_edges, **given | fields)

    def nuisances(spread):
        slices = survey.spec_edges.mean(axis=1) if tables else None
        means = {
            "photo_bias": (("z", "photo_bin"), np.outer(1 + z, 1.2 + 0.1 * np.cos(np.arange(n_photo)))),
            "photo_slopes": (("photo_bin",), 0.7 + centres),
        }
        if tables:
            means |= {
                "spec_bias": (("spec_bin",), 1.4 + slices),
                "spec_slopes": (("spec_bin",), 2.5 * slices),
            }
        return {
            name: (dims, mean * rng.lognormal(0, spread, (2, draws, *mean.shape)))
            for name, (dims, mean) in means.items()
        }

    stats = {"energy": rng.normal(50, 5, (2, draws)), "diverging": np.zeros((2, draws), bool)}
    prior = {name: (("chain", "draw", *dims), values) for name, (dims, values) in nuisances(0.3).items()}
    groups = {
        "model_fit": _model_fit(survey, models),
        "prior": redshift_draws(survey, dirichlet(0.3)).assign(prior),
        "sample_stats": xr.Dataset({name: (("chain", "draw"), values) for name, values in stats.items()}),
    }
    if colours:
        for name, P in (("colours_alone", dirichlet(10, 0.02)), ("clustering_alone", dirichlet(15))):
            groups[name] = redshift_draws(survey, P)[["nz", "mean_z"]]
    P = dirichlet(40)
    error = (z @ P @ survey.merge_weights).std(axis=(0, 1))
    width_error = measure(survey, P, z @ P @ survey.merge_weights)["sigma_z"].std(axis=(0, 1))
    parts = np.outer(list(BUDGET.values()), np.ones(len(error)))
    parts[list(BUDGET).index("tails"), -1] = 8  # so that another source leads in the last bin
    figures = {
        **{"converged": True, "max_r_hat": 1.003, "min_ess_mean_z": 512.3, "min_ess_P": 204.0},
        **{"divergences": 0, "chi2": 410.0, "dof": 400, "p_value": 0.35, "good_fit": True},
        "covariance": "block",
        "checks": {"z_range": {"passed": True, "message": "No sample is cut by the range of z_edges."}},
        "assumptions": ASSUMPTIONS,
        "error_budget": dict(zip(BUDGET, error * parts / np.linalg.norm(parts, axis=0), strict=True)),
        "sigma_z_budget": dict(zip(BUDGET, width_error * parts / np.linalg.norm(parts, axis=0), strict=True)),
        "term_sites": list(variables or ()),
    }
    record = build_result(
        survey,
        P,
        variables=nuisances(0.05) | (variables or {}),
        groups=groups,
        settings={"method": "bayes", "probes": survey.probes, "seed": 7},
        summary=figures | (summary or {}),
        warnings=[],
    )
    return Result(record.tree, record.survey)


def complete_result(summary=None, **options):
    """With all that a report can show: colours, a user's term, imaging, predictions and conditions."""
    rng = np.random.default_rng(1)
    variables = {
        "stray_light": ((), rng.normal(3, 0.1, (2, 60))),
        "imaging": (
            ("photo_bin", "band"),
            np.outer([1, 2, 3, 4], [1, 3]) * rng.lognormal(-4.6, 0.2, (2, 60, 4, 2)),
        ),
    }
    told = {
        "term_sites": ["stray_light"],
        "imaging": {"detected": True, "share": [0.02, 0.04, 0.06, 0.08], "share_error": [0.01] * 4},
        "conditions": CONDITIONS,
        "unreached": {"z_ranges": [[1.4, 1.6]], "share": [0.004, 0.005, 0.01, None]},
    }
    result = general_result(colours=True, variables=variables, summary=told | (summary or {}), **options)
    error, pairs = (
        np.geomspace(1e-6, 1, 30),
        np.repeat(["photo 1 x photo 2", "a 1 x photo 2", "a 1 x a 1"], 10),
    )
    groups = {
        "observed_data": {"correlation": ("point", 5 + error * np.linspace(-1, 3, 30))},
        "posterior_predictive": {
            "correlation": (("chain", "draw", "point"), 5 + error * rng.normal(size=(2, 60, 30)))
        },
        "bands": {
            "weights": (("band", "d"), np.repeat(np.eye(2), 3, axis=1) / 3),
            "point_pair": ("point", pairs),
            "point_error": ("point", error),
        },
    }
    for name, variables in groups.items():
        result.tree[name] = xr.DataTree(xr.Dataset(variables))
    return result


def _middles(edges):
    return (edges[1:] + edges[:-1]) / 2


def _shape(scales):
    """(d,) the matter correlation of a slice of unit width."""
    return 1e-4 / np.array(next(scales[kind] for kind in ("theta", "ell", "r") if kind in scales))


def _model_fit(survey, models):
    variables = {}
    for name, rows in models.items():
        dims = ("photo_i" if name.startswith("sc") else "spec_bin", "photo_j")
        padding = [((0, 0), (0, survey.n_scales - row.shape[-1])) for row in rows]
        model = np.array([np.pad(*both, constant_values=np.nan) for both in zip(rows, padding, strict=True)])
        variables[name] = (*dims, "d"), model
        if name in ("sc", "cz"):
            pulls = (getattr(survey, name) - model) / getattr(survey, f"{name}_error")
            variables[f"{name}_chi2"] = dims, np.nansum(pulls**2, axis=-1)
    return xr.Dataset(variables)
