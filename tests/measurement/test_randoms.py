"""Randoms of each bin and region, and the warnings for randoms that do not match."""

import numpy as np
import pytest
from input_cases import noted
from numpy.testing import assert_allclose, assert_array_equal
from sky_points import CATALOGUES, in_bin, joined, landy_szalay, measured, positions, scattered, where

from sczbayes import InputError

PHOTO, SPEC, PHOTO_RANDOMS, SPEC_RANDOMS = CATALOGUES.values()
SC_ONLY = {"photo": PHOTO, "photo_randoms": PHOTO_RANDOMS}
OWN = {"randoms": {"file": "photo_randoms.parquet", "z": "z"}}


def thinned(columns, chosen, share):
    """With only a share of the chosen rows."""
    return where(columns, ~chosen | (np.random.default_rng(0).random(len(chosen)) < share))


def north(columns):
    return columns["dec"] > 0


def patchy(columns):
    """The first bin is three times denser in the south, and the second in the north."""
    return thinned(columns, north(columns) == (columns["z"] < 0.4), 1 / 3)


def test_each_bin_and_slice_is_counted_against_its_own_randoms(tmp_path):
    renamed = dict(zip(("x", "y", "redshift", "completeness"), SPEC_RANDOMS.values(), strict=True))
    table = {"file": "spec_randoms.parquet", "ra": "x", "dec": "y", "z": "redshift", "weight": "completeness"}
    survey = measured(tmp_path, CATALOGUES | {"spec_randoms": renamed}, OWN, {"randoms": table})
    photo = [(in_bin(PHOTO, k), in_bin(PHOTO_RANDOMS, k)) for k in (0, 1)]
    spec = [(in_bin(SPEC, k), in_bin(SPEC_RANDOMS, k)) for k in (0, 1)]
    assert_allclose(survey.sc[0, 1], landy_szalay(*photo[0], *photo[1]), atol=1e-4)
    assert_allclose(survey.cz[1, 0], landy_szalay(*spec[1], *photo[0]), atol=1e-4)
    assert_allclose(survey.spec_auto[1, 1], landy_szalay(*spec[1], *spec[1]), atol=1e-4)


def test_a_column_of_the_galaxies_name_is_used_when_it_matters(tmp_path):
    catalogues = {name: patchy(columns) for name, columns in SC_ONLY.items()}
    assert_array_equal(measured(tmp_path, catalogues).sc, measured(tmp_path, catalogues, OWN).sc)
    assert noted(measured(tmp_path, SC_ONLY), "column 'z' of the randoms")
    other_name = {"photo": positions(PHOTO) | {"zp": PHOTO["z"]}}
    assert noted(measured(tmp_path, SC_ONLY | other_name, {"z": "zp"}), "redshifts that is unused")


@pytest.mark.parametrize("labels, keys", [([1, 2], {}), ([0, 1], {}), ([7, 3], {"labels": [7, 3]})])
def test_labels_stand_in_for_redshifts(labels, keys, tmp_path):
    by_redshift = measured(tmp_path, SC_ONLY, OWN)
    labelled = {
        name: joined(
            positions(columns) | {"tomo": np.take(labels, columns["z"] >= 0.4)},
            positions(SPEC) | {"tomo": np.full(400, -1)},
        )
        for name, columns in SC_ONLY.items()
    }
    keys = keys | {"bin": "tomo", "randoms": {"file": "photo_randoms.parquet", "bin": "tomo"}}
    survey = measured(tmp_path, labelled, keys, z_edges=[0.2, 0.3, 0.4, 0.6])
    assert_array_equal(survey.sc, by_redshift.sc)
    assert survey.photo_edges is None and survey.photo_bins == 2


@pytest.mark.parametrize("names", [("S", "N"), (0, 1)])
def test_each_region_is_normalised_by_itself(names, tmp_path):
    randoms = thinned(scattered(3000, 3), north(scattered(3000, 3)), 0.4)
    named = {
        name: columns | {"cap": np.take(names, north(columns))}
        for name, columns in (("photo", PHOTO), ("photo_randoms", positions(randoms)))
    }

    def with_reweighted_randoms(galaxies):
        wanted, have = (np.bincount(north(c), c["w"]) for c in (galaxies, randoms))
        return galaxies, randoms | {"w": randoms["w"] * (wanted / have)[1 * north(randoms)]}

    first, second = (with_reweighted_randoms(in_bin(PHOTO, k)) for k in (0, 1))
    survey = measured(tmp_path, named, {"region": "cap"})
    assert_allclose(survey.sc[0], [landy_szalay(*first, *first), landy_szalay(*first, *second)], atol=2e-3)
    assert not noted(survey, "denser") and (survey.sc_error > 0).all()
    unnamed = measured(tmp_path, named | {"photo_randoms": positions(randoms)}, {"region": "cap"})
    assert_allclose(unnamed.sc, survey.sc, atol=0.03)  # the randoms take the nearest galaxy's region


GALAXIES, RANDOMS = scattered(3000, 11), positions(scattered(9000, 12))
GRID = np.mgrid[-0.495:0.5:0.01, -0.495:0.5:0.01].reshape(2, -1)
MISMATCHES = {
    "a grid": (GALAXIES, {"ra": GRID[0], "dec": GRID[1]}, "regular grid"),
    "a wider footprint": (where(GALAXIES, GALAXIES["dec"] < 0.3), RANDOMS, "another footprint"),
    "a narrower footprint": (GALAXIES, where(RANDOMS, RANDOMS["dec"] < 0.3), "outside the footprint"),
    "a hole": (where(GALAXIES, np.hypot(GALAXIES["dec"], GALAXIES["ra"] - 0.25) > 0.2), RANDOMS, "footprint"),
    "thinner randoms": (GALAXIES, thinned(RANDOMS, north(RANDOMS), 0.7), "Name a column as region"),
    "thinner galaxies": (thinned(GALAXIES, north(GALAXIES), 0.6), RANDOMS, "Name a column as region"),
    "a patchy bin": (patchy(GALAXIES), RANDOMS, "bin 1 is"),
}


@pytest.mark.parametrize("galaxies, randoms, words", MISMATCHES.values(), ids=MISMATCHES)
def test_randoms_that_do_not_match_are_named(galaxies, randoms, words, tmp_path):
    assert noted(measured(tmp_path, {"photo": galaxies, "photo_randoms": randoms}, theta_edges=[1, 2]), words)


@pytest.mark.parametrize("seed", range(3))
def test_clustering_and_a_shared_selection_raise_no_warning(seed, tmp_path):
    pair = scattered(2000, 20 + seed, 0.25 * seed), positions(scattered(6000, 30 + seed))
    galaxies, randoms = (thinned(columns, north(columns), 0.5) for columns in pair)
    assert not measured(tmp_path, {"photo": galaxies, "photo_randoms": randoms}, theta_edges=[1, 2]).notes


def test_a_bin_without_randoms_of_its_own_is_refused(tmp_path):
    with pytest.raises(InputError, match="gives bin 2 only 0 randoms"):
        measured(tmp_path, SC_ONLY | {"photo_randoms": in_bin(PHOTO_RANDOMS, 0)}, OWN)
