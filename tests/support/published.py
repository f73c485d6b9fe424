"""Clustering redshifts in the shapes that surveys publish, as the keywords of `Survey`."""

from dataclasses import fields

import numpy as np
import tomli_w
from numpy.testing import assert_allclose

import sczbayes

Z_EDGES = [0.2, 0.4, 0.6, 0.8, 1.0]
COSMOLOGY = {"omega_m": 0.3, "omega_b": 0.05, "h": 0.7, "n_s": 0.96, "sigma8": 0.8}
N_PHOTO = 3


def reference(name, n_rows, d, seed=0, **keys):
    """One table of [[cz]], with `d` points a pair, or one number a pair if `d` is None."""
    rng = np.random.default_rng(seed)
    shape = (n_rows, N_PHOTO) if d is None else (n_rows, N_PHOTO, d)
    table = {"name": name, "data": rng.uniform(1, 2, shape), "error": rng.uniform(0.1, 0.2, shape)} | keys
    return {key: value for key, value in table.items() if value is not None}


def colours(n_samples=6, seed=0):
    return np.random.default_rng(seed).dirichlet(np.ones(4), (n_samples, N_PHOTO)).swapaxes(1, 2)


def everything():
    """Keywords that leave no field of a Survey with several references unset."""
    rng = np.random.default_rng(1)
    sc = rng.uniform(1, 2, (N_PHOTO, N_PHOTO, 4))
    galaxies = reference(
        "lrg", 2, 3, shells=[1, 3], theta_edges=[1, 2, 4, 8], theta_unit="arcmin", weight_power=0,
        spec_auto=rng.uniform(1, 2, (2, 3)), spec_auto_error=np.full((2, 3), 0.1),
        slopes=[1.5, 2.0], spec_counts=[100, 200], spec_area_deg2=300,
    )  # fmt: skip
    quasars = reference(
        "qso", 5, None, 1, z_edges=[0.5, 0.6, 0.7, 0.8, 0.9, 1.0], r_edges=[1.5, 5], r_unit="Mpc/h",
        error=None, covariance_by_bin=np.tile(0.01 * (np.eye(5) + 0.2), (N_PHOTO, 1, 1)), normalised=True,
        bias=[2, 2.1, 2.2, 2.3, 2.4], bias_error=0.1, slopes=0.5, slope_error=0.3,
        spec_counts=[10, 20, 30, 40, 50], spec_area_deg2=200,
    )  # fmt: skip
    return {
        "z_edges": Z_EDGES,
        "photo_bins": N_PHOTO,
        "area_deg2": 1000,
        "photo_counts": [1e5, 2e5, 3e5],
        "tomography": [[1, 2], [3]],
        "sc": sc + sc.swapaxes(0, 1),
        "sc_error": np.full(sc.shape, 0.1),
        "sc_scales": {"ell_edges": [50, 100, 150, 200, 250]},
        "references": [galaxies, quasars],
        "photo_slopes": [0.8, np.nan, 1.2],
        "slope_error": 0.2,
        "P_samples": colours(),
        "z_range": [[0.2, 0.8], [0.2, 1.0], [0.4, 1.0]],
        "bias_slope": [1, 0, np.nan],
        "bias_slope_error": 0.5,
        "cosmology": COSMOLOGY,
        "name": "everything",
    }


def load_document(folder, document):
    """Write a survey file, with each array as a .npy file, and load it."""
    count = iter(range(1000))

    def stored(value):
        if isinstance(value, dict):
            return {key: stored(item) for key, item in value.items()}
        if isinstance(value, np.ndarray):
            np.save(folder / (name := f"{next(count)}.npy"), value)
            return name
        return [stored(item) for item in value] if isinstance(value, list) else value

    (folder / "survey.toml").write_text(tomli_w.dumps(stored(document)))
    return sczbayes.load(folder / "survey.toml")


def assert_same_survey(found, expected, ignoring=()):
    for name in (field.name for field in fields(expected) if field.name not in ignoring):
        mine, theirs = getattr(found, name), getattr(expected, name)
        if isinstance(theirs, np.ndarray):
            assert mine is not None and mine.shape == theirs.shape and mine.dtype == theirs.dtype, name
            assert_allclose(mine.astype(float), theirs.astype(float), rtol=1e-12, err_msg=name)
        else:
            assert ({*mine} == {*theirs}) if name == "notes" else mine == theirs, (name, mine, theirs)
