"""Small surveys made from a known P, written out without the package's forward model."""

import numpy as np

from sczbayes import Survey

BIAS, SPEC_BIAS = 1.5, 2.0


def planted(n_shells=4, n_photo=4, d=12, shells=None, noise=0.0, error=2e-4, seed=0, **changes):
    z_edges, photo_edges = np.linspace(0.2, 1.0, n_shells + 1), np.linspace(0.2, 1.0, n_photo + 1)
    z, photo = (z_edges[1:] + z_edges[:-1]) / 2, (photo_edges[1:] + photo_edges[:-1]) / 2
    P = np.exp(-0.5 * ((z[:, None] - photo - 0.02) / 0.11) ** 2) + 0.01
    P /= P.sum(axis=0)
    theta = np.linspace(0.3, 2.5, d)
    matter = 0.02 * theta ** -(0.5 + z[:, None]) / (1 + z[:, None])
    rows = np.arange(n_shells) if shells is None else np.array(shells) - 1
    sc = np.einsum("ki,kj,kd->ijd", P, P, BIAS**2 * matter)
    cz = np.einsum("kj,kd->kjd", P, BIAS * SPEC_BIAS * matter)[rows]
    rng = np.random.default_rng(seed)
    i, j = np.triu_indices(n_photo)
    sc[i, j] += noise * error * rng.standard_normal((len(i), d))
    sc[j, i] = sc[i, j]
    cz = cz + noise * error * rng.standard_normal(cz.shape)
    fields = {
        "z_edges": z_edges,
        "photo_edges": photo_edges,
        "theta": theta,
        "sc": sc,
        "sc_error": np.full(sc.shape, error),
        "cz": cz,
        "cz_error": np.full(cz.shape, error),
        "shells": shells,
        "spec_auto": SPEC_BIAS**2 * matter[rows],
        "matter": matter,
        "reference_P": P,
    }
    return Survey(**fields | changes)


def with_blocks(survey, rho=0.7, **changes):
    """The same errors, with neighbouring angles correlated by rho."""
    steps = np.arange(survey.n_scales)
    correlation = rho ** np.abs(steps[:, None] - steps)
    blocks = {
        f"{p}_covariance": getattr(survey, f"{p}_error")[..., None] ** 2 * correlation for p in ("sc", "cz")
    }
    return survey.replace(**blocks, **changes)
