"""A small survey with known arrays, and ways to put it on disk."""

import numpy as np
import tomli_w

import sczbayes
from sczbayes.survey.pair_order import joint_vector

THETA = np.array([0.1, 0.2, 0.4, 0.8, 1.6])
Z_EDGES = [0.2, 0.4, 0.6, 0.8, 1.0]
PHOTO_EDGES = [0.2, 0.5, 0.7, 1.0]
BINS = {"z_edges": Z_EDGES, "photo_edges": PHOTO_EDGES}
ANGLES = {"theta": THETA.tolist(), "theta_unit": "deg"}


def symmetric(array):
    return (array + array.swapaxes(-2, -3)) / 2


def made_up(n_photo=3, n_spec=4, d=5, seed=0):
    """Data of either sign, with errors that fall with angle and a joint covariance that matches them."""
    rng = np.random.default_rng(seed)
    sc, cz = symmetric(rng.normal(0.5, 1, (n_photo, n_photo, d))), rng.normal(0.5, 1, (n_spec, n_photo, d))
    fall = 0.02 / np.arange(1, d + 1)
    sc_error, cz_error = symmetric(rng.uniform(1, 2, sc.shape)) * fall, rng.uniform(3, 6, cz.shape) * fall
    sigma = joint_vector(sc_error, cz_error)
    correlation = 0.5 ** np.abs(np.subtract.outer(*[np.arange(len(sigma))] * 2))
    joint = correlation * np.outer(sigma, sigma)
    return {"sc": sc, "cz": cz, "sc_error": sc_error, "cz_error": cz_error, "covariance": joint}


def blocks_of(error):
    d = error.shape[-1]
    return error[..., None] * error[..., None, :] * 0.5 ** np.abs(np.subtract.outer(range(d), range(d)))


def survey_of(*names, **fields):
    arrays = made_up()
    return sczbayes.Survey(**BINS | ANGLES | {name: arrays[name] for name in names} | fields)


def load_from(folder, **document):
    """Write a survey file, saving each array in a section as a .npy file, and load it."""
    for name, table in document.items():
        for key, value in table.items() if isinstance(table, dict) else ():
            if isinstance(value, np.ndarray):
                np.save(folder / f"{name}_{key}.npy", value)
                table[key] = f"{name}_{key}.npy"
    (folder / "survey.toml").write_text(tomli_w.dumps(BINS | document))
    return sczbayes.load(folder / "survey.toml")


def noted(survey, text):
    return any(text in note for note in survey.notes)
