import gzip
import subprocess
import sys

import numpy as np
import pytest
from input_cases import noted
from numpy.testing import assert_allclose, assert_array_equal
from sky_points import (
    CATALOGUES,
    brute_force,
    in_bin,
    landy_szalay,
    measured,
    pa,
    pq,
    prepare,
    scattered,
    without,
)

import sczbayes
from sczbayes import InputError
from sczbayes.cli import main
from sczbayes.measurement import counting
from sczbayes.measurement.catalogue import Catalogue
from sczbayes.measurement.pairs import Binning
from sczbayes.measurement.sample import _points


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("clean")


@pytest.fixture(scope="module")
def clean(folder):
    return measured(folder)


def test_landy_szalay_matches_brute_force(clean, folder):
    photo, spec, rp, rs = CATALOGUES.values()
    for found, a, ra, b, rb in (
        (clean.sc[0, 0], in_bin(photo, 0), rp, in_bin(photo, 0), rp),
        (clean.sc[1, 0], in_bin(photo, 0), rp, in_bin(photo, 1), rp),
        (clean.cz[1, 0], in_bin(spec, 1), rs, in_bin(photo, 0), rp),
        (clean.spec_auto[0, 1], in_bin(spec, 0), rs, in_bin(spec, 1), rs),
    ):
        assert_allclose(found, landy_szalay(a, ra, b, rb), atol=1e-4)
    assert clean.area_deg2 == pytest.approx(1, rel=0.04)
    assert clean.photo_counts[0] / clean.photo_counts.sum() == pytest.approx(
        in_bin(photo, 0)["w"].sum() / photo["w"].sum()
    )
    assert (clean.spec_auto_error > 0).all()
    assert_array_equal(sczbayes.load(folder / "out" / "survey.toml").cz_covariance, clean.cz_covariance)


@pytest.mark.parametrize("lacking", ["spec_randoms", "photo_randoms"])
def test_davis_peebles_matches_brute_force(lacking, tmp_path):
    survey = measured(tmp_path, without(lacking))
    spec, photo = in_bin(CATALOGUES["spec"], 0), in_bin(CATALOGUES["photo"], 1)
    pair = (
        (spec, CATALOGUES["photo_randoms"])
        if lacking == "spec_randoms"
        else (CATALOGUES["spec_randoms"], photo)
    )
    assert_allclose(survey.cz[0, 1], brute_force(spec, photo) / brute_force(*pair) - 1, atol=1e-4)
    assert (survey.sc is None, survey.spec_auto is None) == (
        lacking == "photo_randoms",
        lacking == "spec_randoms",
    )


def test_jackknife_samples_match_brute_force(clean, folder):
    [stored] = (folder / "out" / "pair_counts").glob("patches-*")
    centres = np.load(stored)["arr_0"]
    photo, spec, rp, rs = CATALOGUES.values()
    samples = (in_bin(spec, 1), rs, in_bin(photo, 0), rp)
    samples = [dict(sample) for sample in samples]
    for sample in samples:
        ra, dec = np.radians([sample["ra"], sample["dec"]])
        sample["patch"] = (
            centres @ [np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]
        ).argmax(0)
    for patch in (0, 7):
        assert_allclose(clean.cz_realisations[patch, 1, 0], landy_szalay(*samples, patch), atol=1e-4)


def save_fits(columns, path):
    from astropy.table import Table

    Table(columns).write(path, format="fits")


def save_hdf5(columns, path, compound=False):
    import h5py

    with h5py.File(path, "w") as file:
        file["other/id"] = [1]
        if compound:
            file["galaxies"] = np.rec.fromarrays(list(columns.values()), names=list(columns))
        else:
            file.update({f"galaxies/{name}": values for name, values in columns.items()})


def as_csv(columns):
    rows = np.column_stack(list(columns.values())).tolist()
    return "id," + ",".join(columns) + "\n" + "".join(f"a,{','.join(map(repr, row))}\n" for row in rows)


def as_european(columns):
    return "Galaxies, 2024\r\n\r\n" + as_csv(columns).replace(",", ";").replace(".", ",").replace(
        "\n", "\r\n;;;;\r\n"
    )


@pytest.mark.parametrize(
    "save",
    [
        lambda columns, path: pq.write_table(pa.table(columns), path),
        save_fits,
        save_hdf5,
        lambda columns, path: save_hdf5(columns, path, compound=True),
        lambda columns, path: path.write_text(as_csv(columns)),
        lambda columns, path: path.write_text(as_csv(columns) + "#b,0.1,0.1,0.3,1\n"),
        lambda columns, path: path.write_bytes(gzip.compress(as_csv(columns).replace(",", "  ").encode())),
        lambda columns, path: path.write_bytes(as_european(columns).encode("utf-8-sig")),
        lambda columns, path: path.write_bytes(as_european(columns).encode("utf-16")),
    ],
    ids=range(9),
)
def test_dirty_catalogues_in_every_format_give_the_clean_result(save, clean, folder):
    bad = {
        "ra": [0, 0, 0, np.nan, 0],
        "dec": [0] * 5,
        "z": [-99, 9.99, np.nan, 0.3, 0.3],
        "w": [1, 1, 1, 1, -1],
    }
    (folder / "dirty").unlink(missing_ok=True)
    save(
        {name.upper(): np.r_[bad[name], values] for name, values in CATALOGUES["photo"].items()},
        folder / "dirty",
    )
    survey = measured(folder, photo_keys={"file": "dirty"})
    assert_array_equal(survey.sc_realisations, clean.sc_realisations)
    assert noted(survey, "Dropped 5 of 905 rows of dirty: 1 without a valid position; 1 without a positive")


def test_the_seam_in_ra_changes_nothing(clean, tmp_path):
    turned = {name: columns | {"ra": (columns["ra"] + 180) % 360} for name, columns in CATALOGUES.items()}
    assert_allclose(measured(tmp_path, turned).cz, clean.cz, atol=1e-7)


def test_spectra_over_part_of_the_footprint_and_of_the_redshifts(tmp_path):
    spec, randoms = in_bin(scattered(1500, 2, 0.5, width=0.45), 1), scattered(2000, 4, width=0.45)
    survey = measured(tmp_path, CATALOGUES | {"spec": spec, "spec_randoms": randoms})
    expected = landy_szalay(spec, randoms, in_bin(CATALOGUES["photo"], 0), CATALOGUES["photo_randoms"])
    assert survey.shells == (2,) and (survey.cz_error > 0).all()
    assert_allclose(survey.cz[0, 0], expected, atol=1e-4)
    assert not noted(survey, "describe its selection")
    assert noted(measured(tmp_path, CATALOGUES | {"spec": spec}), "describe its selection")


def test_jackknife_errors_match_the_scatter_of_unclustered_galaxies(tmp_path):
    catalogues = {
        "photo": scattered(4000, 5),
        "spec": scattered(2000, 6),
        "photo_randoms": scattered(10_000, 7),
    }
    edges = np.linspace(0.2, 0.6, 7).tolist()
    survey = measured(
        tmp_path, catalogues, z_edges=edges, theta_edges=np.linspace(1, 3, 9).tolist(), patches=25
    )
    for pulls in ((survey.sc / survey.sc_error)[np.triu_indices(6)], survey.cz / survey.cz_error):
        assert np.sqrt(np.mean(pulls**2)) == pytest.approx(1, abs=0.15)


def test_bins_with_too_few_pairs_are_masked(tmp_path):
    survey = measured(tmp_path, without("spec", "spec_randoms"), theta_edges=[0.1, 0.2, 3, 6])
    assert np.isnan(survey.sc[..., 0]).all() and np.isfinite(survey.sc[..., 1:]).all()


KILLED_AFTER_FIVE = """
import itertools, os, sys, sczbayes
from sczbayes.measurement import counting
real, calls = counting.count_pairs, itertools.count()
counting.count_pairs = lambda *arguments: real(*arguments) if next(calls) < 5 else os._exit(9)
sczbayes.measure(*sys.argv[1:], cores=1)
"""


def test_a_killed_run_resumes_and_random_counts_are_reused(clean, tmp_path, monkeypatch):
    killed = subprocess.run([sys.executable, "-c", KILLED_AFTER_FIVE, prepare(tmp_path), tmp_path / "out"])
    assert killed.returncode == 9 and not (tmp_path / "out" / "survey.toml").exists()
    next((tmp_path / "out" / "pair_counts").glob("*of1.npz")).write_bytes(b"PK cut short")
    calls, real = [], counting.count_pairs
    monkeypatch.setattr(counting, "count_pairs", lambda *arguments: calls.append(1) or real(*arguments))
    assert_array_equal(measured(tmp_path).cz_realisations, clean.cz_realisations)
    assert len(calls) == 21 - 5 + 1  # six samples make 21 pairs; five were done, and one of those damaged
    measured(tmp_path, CATALOGUES | {"spec": scattered(400, 7)})
    assert len(calls) == 17 + 11  # only the pairs with a new spectroscopic shell


def test_split_counts_on_a_dask_cluster(clean, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(counting, "SPLIT_ROWS", 1000)
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        words = [
            "measure",
            str(prepare(tmp_path)),
            "-o",
            str(tmp_path),
            "--scheduler",
            cluster.scheduler_address,
        ]
        assert main(words) == 0
    assert_allclose(sczbayes.load(tmp_path).cz_realisations, clean.cz_realisations, atol=1e-10)


def test_few_trees_in_memory_give_the_same_counts(clean, tmp_path, monkeypatch):
    monkeypatch.setattr("sczbayes.measurement.pairs.TREE_ROWS", 600)
    assert_array_equal(measured(tmp_path, without("spec", "spec_randoms")).sc, clean.sc)


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"patchs": 4}, "Did you mean 'patches'"),
        ({"patches": 10**6}, "past the limit"),
        ({"photo_keys": {"z": "zp"}}, r"\[photo\] file: photo.parquet has no column 'zp'"),
        ({"photo_keys": {"randoms": "none.fits"}}, r"\[photo\] randoms: .*no such file"),
        ({"photo_keys": {"dec": "ra", "ra": "dec"}}, "not on the sky|outside the footprint"),
        ({"photo_edges": [0.2, 0.6, 0.8]}, r"bin 2 \(0.6 to 0.8\) has 0 galaxies"),
        ({"theta_edges": [0.001, 0.002]}, "enough pairs"),
        ({"catalogues": without("photo_randoms", "spec_randoms")}, "no sample has randoms"),
        (
            {"catalogues": CATALOGUES | {"spec": CATALOGUES["spec"] | {"dec": np.full(400, 40)}}},
            "outside the footprint",
        ),
    ],
)
def test_bad_catalogues_are_named(keys, message, tmp_path):
    with pytest.raises(InputError, match=f"catalogues.toml: .*({message})"):
        measured(tmp_path, **keys)


def test_counts_keep_the_names_under_which_earlier_releases_stored_them():
    catalogue = Catalogue(None, np.arange(8) / 64, np.arange(8) / 128, np.arange(1.0, 9))
    points = _points(catalogue, np.arange(8) // 4, 2, np.ones(8, bool))
    [task] = counting._tasks(points, points, Binning((1.0, 2.0), 0.0))
    assert task.name == "bd6bbc08677ade6c8decf834-bd6bbc08677ade6c8decf834-cd0964fb-0of1"
