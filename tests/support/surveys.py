"""Surveys that obey the paper's equations. Each new shape costs a compilation, so tests share these."""

from pathlib import Path

import numpy as np

import sczbayes
from sczbayes.theory.paper_equations import predict_cz, predict_sc

PAPER_FILE = Path(__file__).with_name("paper_survey") / "survey.toml"  # 10 x 10, like the paper's mock


def small_survey(seed: int = 0, noise: float = 0.002) -> sczbayes.Survey:
    """Four bins and six angles, drawn from the forward model with independent errors."""
    rng = np.random.default_rng(seed)
    P = np.exp(-1.5 * np.abs(np.subtract.outer(np.arange(4), np.arange(4))) ** 1.3)
    P /= P.sum(axis=0)
    theta = np.geomspace(0.1, 1, 6)
    C = np.outer([0.11, 0.1, 0.095, 0.09], (theta / 0.3) ** -0.7)
    sc, cz = predict_sc(P, C), predict_cz(P, 1.4 * C, np.arange(4))
    upper = np.triu(rng.normal(size=(6, 4, 4)))
    return sczbayes.Survey(
        z_edges=np.linspace(0.5, 0.9, 5),
        theta=theta,
        theta_unit="deg",
        sc=sc + noise * (upper + np.triu(upper, 1).swapaxes(1, 2)).T,
        sc_covariance=np.tile(noise**2 * np.eye(6), (4, 4, 1, 1)),
        cz=cz + 3 * noise * rng.normal(size=cz.shape),
        cz_covariance=np.tile(9 * noise**2 * np.eye(6), (4, 4, 1, 1)),
        z_range=[0.5, 0.9],
        reference_P=P,
    )


def fit_paper(survey, model=(), **keywords):
    return sczbayes.fit(survey, model=["paper", model], **keywords)


def pulls(result):
    return np.array(result.summary["e_z"]) / result.summary["e_z_error"]


def failed(result):
    return {name for name, check in result.summary["checks"].items() if check["passed"] is False}


def shifts(result, base):
    """Of the mean redshifts, in the errors of `base`."""
    return np.subtract(result.summary["mean_z"], base.summary["mean_z"]) / base.summary["mean_z_error"]
