"""Cleaning with maps of observing conditions."""

import json

import numpy as np
import pytest
from astropy.table import Table
from input_cases import noted
from numpy.testing import assert_allclose, assert_array_equal
from sky_points import measured, positions, scattered, where

from sczbayes import InputError
from sczbayes.measurement.catalogue import unit_vectors
from sczbayes.measurement.cleaning import report, weights
from sczbayes.measurement.cleaning.trends import Estimate
from sczbayes.measurement.healpix import Grid

pytest.importorskip("astropy_healpix")
pytest.importorskip("numba")
GRID = Grid(2048)
KEYS = {"theta_edges": [1, 2, 4], "patches": 25}
CLEANED = {"conditions": "maps.fits"}


def pixels_of(columns):
    return GRID.pixels(unit_vectors(*np.radians([columns["ra"], columns["dec"]])))


def waves(pixels, count=2):
    """(map, pixel) with unit variance."""
    ra, dec = np.degrees(GRID.positions(pixels))
    turns = np.random.default_rng(0).normal(0, 15, (count, 3))
    return np.sqrt(2) * np.sin(turns @ [(ra + 180) % 360 - 180, dec, np.ones(len(ra))])


PIXELS = np.unique(pixels_of(scattered(40_000, 0)))
SKY, RANDOMS = scattered(30_000, 1), positions(scattered(30_000, 2))


def write_maps(path, maps):
    Table({"PIXEL": PIXELS} | maps, meta={"NSIDE": GRID.nside, "ORDERING": "NESTED"}).write(
        path, overwrite=True
    )


def observed(density):
    """SKY, with the first bin's density changed as a function of the two waves."""
    chance = np.where(SKY["z"] < 0.4, density(*waves(pixels_of(SKY))), 1) / 1.6
    return {
        "photo": where(SKY, np.random.default_rng(3).random(len(chance)) < chance),
        "photo_randoms": RANDOMS,
    }


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("sczbayes.measurement.pipeline.SMALL_ROWS", 0)
    a, b = waves(PIXELS)
    write_maps(
        tmp_path / "maps.fits", {"DEPTH": 24 + 0.1 * (a + b / 2), "SEEING": 1 + 0.05 * b, "FLAT": 0 * a + 3}
    )
    return tmp_path


@pytest.fixture
def no_figure(monkeypatch):
    monkeypatch.setattr(report, "_draw", lambda *_: None)


def findings(folder):
    return json.loads((folder / "out" / "cleaning_photo.json").read_text())


def test_a_planted_trend_is_taken_out_and_written_as_a_map(folder):
    catalogues = observed(lambda a, b: 1 + 0.3 * a - 0.1 * b)
    dirty, survey = (measured(folder, catalogues, keys, **KEYS) for keys in ({}, CLEANED))
    assert (dirty.sc[0, 0] > 0.05).all() and (np.abs(survey.sc) < 3.5 * survey.sc_error).all()
    assert not noted(survey, "null test") and (folder / "out" / "cleaning_photo.png").stat().st_size
    first = findings(folder)["bins"][0]
    assert first["weighted"] and first["rms"] == pytest.approx(np.hypot(0.3, 0.1), abs=0.04)
    assert np.ptp(first["before"]["DEPTH"]["density"]) > 0.5 > 4 * np.ptp(first["after"]["DEPTH"]["density"])
    written = Table.read(folder / "out" / "cleaning_photo_weights.fits")
    a, b = waves(np.array(written["PIXEL"], int))
    assert len(written) == len(PIXELS) and np.std(1 / written["WEIGHT_1"] - 0.3 * a + 0.1 * b) < 0.04


def test_a_clean_sample_is_left_alone(folder, no_figure):
    catalogues = {"photo": scattered(8000, 4, 0.3), "photo_randoms": RANDOMS}
    assert_array_equal(*(measured(folder, catalogues, keys, **KEYS).sc for keys in ({}, CLEANED)))
    assert not any(one["weighted"] for one in findings(folder)["bins"])


def test_a_curved_trend_fails_the_null_test(folder, no_figure):
    survey = measured(folder, observed(lambda a, b: 1.3 - 0.3 * b**2), CLEANED, **KEYS)
    assert noted(survey, "fails the null test of its cleaning: a curved trend is left, most clearly in bin 1")
    assert noted(survey, "SEEING") and findings(folder)["null_test_p_value"] < 0.01


def test_the_clustering_that_a_fit_takes_is_given_back(folder, no_figure, monkeypatch):
    """Thirty irrelevant maps are fitted by force to clustered galaxies."""
    write_maps(folder / "maps.fits", {f"M{n}": wave for n, wave in enumerate(waves(PIXELS, 30))})
    catalogues = {"photo": scattered(8000, 4, 0.4), "spec": scattered(4000, 5, 0.4)}
    catalogues |= {"photo_randoms": RANDOMS, "spec_randoms": RANDOMS}
    true = measured(folder, catalogues, **KEYS)
    monkeypatch.setattr(weights, "SAMPLE_CHANCE", 2)
    monkeypatch.setattr(weights, "BIN_CHANCE", 2)
    corrected = measured(folder, catalogues, CLEANED, **KEYS)
    monkeypatch.setattr(weights.Cleaner, "lost", lambda *_: 0)
    raw = measured(folder, catalogues, CLEANED, **KEYS)
    for name in ("sc", "cz"):
        lost, left = (np.mean(getattr(true, name) - getattr(one, name)) for one in (raw, corrected))
        assert lost > 0.03 and abs(left) < lost / 2


def test_chances_are_uniform_without_a_trend():
    rng, chances = np.random.default_rng(0), []
    for _ in range(100):
        patches = rng.normal(size=(1, 16, 4)) + rng.normal(size=(3, 16, 4))  # correlated between the bins
        left_out = (patches.sum(axis=1, keepdims=True) - patches) / 15
        chances.append(Estimate.of(np.hstack([patches.mean(axis=1, keepdims=True), left_out])).chances()[0])
    assert_allclose([np.mean(np.less(chances, level)) for level in (0.1, 0.5)], [0.1, 0.5], atol=0.1)


def test_maps_in_several_files_with_a_mask_and_regions(folder, no_figure):
    a, b = waves(PIXELS)
    write_maps(folder / "a.fits", {"T": a})
    write_maps(folder / "mask.fits", {})
    galaxies = observed(lambda a, b: 1 + 0.3 * a)["photo"]
    keys = {"conditions": ["a.fits", {"file": "maps.fits", "columns": ["seeing"]}], "mask": "mask.fits"}
    catalogues = {"photo": galaxies | {"cap": galaxies["dec"] > 0}, "spec": scattered(3000, 5, width=0.5)}
    keys["mask"] = {"file": "mask.fits", "randoms_per_galaxy": 2}
    survey = measured(folder, catalogues, keys | {"region": "cap"}, **KEYS)
    assert (np.abs(survey.cz) < 4 * survey.cz_error).all()  # of spectra without randoms, in half the field
    assert list(findings(folder)["maps"]) == ["a T", "SEEING"]
    written = Table.read(folder / "out" / "cleaning_photo_weights.fits")
    assert np.polyfit(a, 1 / written["WEIGHT_1"], 1)[0] == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize(
    "conditions, message",
    [
        ({"file": "maps.fits", "columns": "DEPHT"}, "Did you mean 'DEPTH'"),
        ({"file": "maps.fits", "columns": "FLAT"}, "no map varies"),
        ({"file": "maps.fits", "ordering": "ring"}, "has no value in 100% of the footprint"),
        ("photo.parquet", "not a FITS file"),
    ],
)
def test_bad_conditions_are_named(conditions, message, folder):
    catalogues = {"photo": scattered(500, 1), "photo_randoms": positions(scattered(900, 2))}
    with pytest.raises(InputError, match=message):
        measured(folder, catalogues, {"conditions": conditions})
