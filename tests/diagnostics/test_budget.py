"""A source's part of the error is what goes when a refit holds that source fixed."""

import numpy as np
import pytest

import sczbayes
from sczbayes.diagnostics.budget import shell_width_error

QUIET = {"amplitudes": {"own_slope": 0.01}, "magnification": {"slope_error": 0.001}}


def summary(survey, **loud):
    return sczbayes.fit(survey, model=["preview", QUIET, loud], draws=4000).summary


@pytest.mark.parametrize(
    ("source", "loud"),
    [
        ("bias_evolution", {"amplitudes": {"own_slope": 3.0}}),
        ("magnification", {"magnification": {"slope_error": 5}}),
    ],
)
def test_a_part_matches_a_refit_with_its_source_held(shared, source, loud):
    survey = sczbayes.load(shared / "skies" / "source" / "01" / "with_slopes.toml")
    held, free = summary(survey), summary(survey, **loud)
    growth = np.square(free["mean_z_error"]) - np.square(held["mean_z_error"])
    claimed = np.square(free["error_budget"][source]) - np.square(held["error_budget"][source])
    print(np.sqrt(growth), np.sqrt(claimed), free["error_budget"], held["error_budget"])
    assert np.sqrt(claimed.sum() / growth.sum()) == pytest.approx(1, abs=0.3)


def test_the_shells_part_covers_the_miss_of_their_centres():
    edges, fine = np.linspace(0, 2, 9), np.linspace(0, 2, 8001)[1::2]
    nz = fine**2 * np.exp(-((fine / 0.3) ** 1.5))
    P = (np.histogram(fine, edges, weights=nz)[0] / nz.sum())[:, None]
    survey = sczbayes.Survey(z_edges=edges, photo_bins=1, cz=np.ones((8, 1, 2)), cz_error=np.ones((8, 1, 2)))
    miss = abs(survey.z_mid @ P[:, 0] - fine @ nz / nz.sum())
    assert miss < shell_width_error(survey, P)[0] < 0.01
