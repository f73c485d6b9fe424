"""Large catalogues: exact counts by pieces of the sky, and maps, each against TreeCorr."""

import tracemalloc

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sky_points import measured, positions, prepare, scattered, where

import sczbayes
from sczbayes.measurement import pipeline, rows, workers
from sczbayes.measurement.catalogue import unit_vectors
from sczbayes.measurement.healpix import Grid

pytest.importorskip("numba")
from sczbayes.measurement.pieces import cells, close_pairs, counting, plan, sorted_rows  # noqa: E402

PROBES = ("sc", "cz", "spec_auto")


@pytest.fixture(autouse=True)
def large(monkeypatch):
    monkeypatch.setattr(pipeline, "SMALL_ROWS", 0)


@pytest.fixture
def on_maps(monkeypatch):
    monkeypatch.setattr(plan, "PER_PAIR", 1e12)


def around_the_pole(columns, width):
    """The unit field as one `width` degrees across, with a hole, that holds the north pole and RA = 0."""
    x, y = np.radians(width) * np.array([(columns["ra"] + 180) % 360 - 180 - 0.1, columns["dec"]])
    dec = 90 - np.degrees(2 * np.arcsin(np.hypot(x, y) / 2))  # which keeps areas
    moved = columns | {"ra": np.degrees(np.arctan2(y, x)) % 360, "dec": dec, "cap": y > 0}
    return where(moved, np.hypot(x + np.radians(width) / 4, y) > np.radians(width) / 8)


def every_feature(width, scale=1):
    """Weights, regions, pooled randoms for the photometry, and each slice's own for the spectra."""
    sizes = {"photo": 1500, "spec": 700, "photo_randoms": 2000, "spec_randoms": 1500}
    catalogues = {
        name: around_the_pole(scattered(scale * size, seed, 0.1 * ("_" not in name)), width)
        for seed, (name, size) in enumerate(sizes.items())
    }
    own = {"randoms": {"file": "spec_randoms.parquet", "z": "z"}}
    return catalogues | {"photo_randoms": positions(catalogues["photo_randoms"])}, {"region": "cap"}, own


def test_exact_counts_by_pieces_are_treecorrs(tmp_path, monkeypatch):
    keys = {"r_edges": [1, 2, 5], "r_unit": "Mpc"}
    exact = measured(tmp_path, *every_feature(2), counting="exact", **keys)
    for module, name in ((rows, "CHUNK_ROWS"), (sorted_rows, "BATCH_ROWS"), (counting, "PIECE_ROWS")):
        monkeypatch.setattr(module, name, 400)
    found = measured(tmp_path, *every_feature(2), **keys)
    assert len(list((tmp_path / "out" / "pair_counts").glob("piece-*"))) > 10
    for name in ("sc_realisations", "cz_realisations", "spec_auto", "spec_auto_error", "photo_counts"):
        assert_allclose(getattr(found, name), getattr(exact, name), atol=1e-4)
    assert found.notes == exact.notes


@pytest.mark.parametrize("width, degrees", [(6, [0.3, 0.6, 1.2]), (60, [4, 9, 20])])
def test_maps_agree_with_exact_counts(width, degrees, tmp_path, on_maps):
    keys = {
        "theta_edges": degrees,
        "theta_unit": "deg",
        "r_edges": [width, 2 * width, 4 * width],
        "r_unit": "Mpc",
    }
    exact, found = (
        measured(tmp_path, *every_feature(width), counting=how, **keys) for how in ("exact", "auto")
    )
    value, error = (
        np.array(
            [np.vstack([getattr(s, name + end).reshape(-1, 2) for name in PROBES]) for s in (exact, found)]
        )
        for end in ("", "_error")
    )
    rms = np.sqrt(np.mean(((value[1] - value[0]) / error[0]) ** 2, axis=0))
    assert (rms > 1e-3).all() and (rms < 0.2).all()
    assert_allclose(np.mean(error[1] / error[0], axis=0), 1, atol=0.05)


@pytest.mark.parametrize("lacking", [None, "spec"])
def test_a_mask_needs_no_randoms_on_maps(lacking, tmp_path, on_maps, monkeypatch):
    grid, catalogues = Grid(128), every_feature(6)[0]
    pixels = np.unique(grid.pixels(unit_vectors(*np.radians([catalogues["spec"][x] for x in ("ra", "dec")]))))
    coverage = np.random.default_rng(0).uniform(0.7, 1, len(pixels))
    Table({"PIXEL": pixels, "FRAC": coverage}, meta={"NSIDE": 128, "ORDERING": "NEST"}).write(
        tmp_path / "m.fits"
    )
    catalogues = {name: catalogues[name] | {"one": 0 * catalogues[name]["w"]} for name in ("photo", "spec")}
    keys = {"theta_edges": [0.3, 0.6, 1.2], "theta_unit": "deg"}
    mask = {"mask": {"file": "m.fits", "randoms_per_galaxy": 200}, "region": "one"}  # a region needs points
    exact = measured(tmp_path, catalogues, mask, {} if lacking else mask, **keys)
    monkeypatch.setattr(counting.PieceCounter, "_drawn", None)
    found = measured(tmp_path, catalogues, {"mask": "m.fits"}, {} if lacking else {"mask": "m.fits"}, **keys)
    for name in ("sc", "cz"):
        error = getattr(exact, f"{name}_error")
        assert 1e-3 < np.sqrt(np.mean(((getattr(found, name) - getattr(exact, name)) / error) ** 2)) < 0.3
        assert np.mean(getattr(found, f"{name}_error") / error) == pytest.approx(1, abs=0.1)


def test_an_interrupted_run_resumes(tmp_path, monkeypatch):
    calls, real = [], close_pairs.ClosePairs.__call__

    def counted(self, task):
        calls.append(task)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return real(self, task)

    whole = sczbayes.measure(prepare(tmp_path), tmp_path / "whole", cores=2)
    monkeypatch.setattr(close_pairs.ClosePairs, "__call__", counted)
    with pytest.raises(KeyboardInterrupt):
        measured(tmp_path)
    assert not list((tmp_path / "out").rglob(".rows*"))
    assert_array_equal(measured(tmp_path).cz_realisations, whole.cz_realisations)
    assert len(calls) == 10 + 1


@pytest.mark.parametrize("shared", [True, False])
def test_dask_workers_read_their_own_parts_if_they_can(shared, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    here, remotes, real = measured(tmp_path), [], workers.Workers.as_finished
    monkeypatch.setattr(workers.Workers, "as_finished", lambda *a: remotes.append(a[-1]) or real(*a))
    if not shared:
        monkeypatch.setattr(workers, "_can_write", lambda folder: False)
    with distributed.Client(
        processes=False,
        n_workers=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as client:
        there = sczbayes.measure(tmp_path / "catalogues.toml", tmp_path / "dask", scheduler=client)
    assert_array_equal(there.cz_realisations, here.cz_realisations)
    assert remotes[-1] and {*remotes[:-1]} == {shared}


def test_memory_does_not_grow_with_the_rows(tmp_path, monkeypatch):
    limits = {"rows.CHUNK_ROWS": 20_000, "footprint.TREE_POINTS": 2000, "tracers.PROBE_GALAXIES": 2000}
    limits |= {"reading.COMPARED_CHUNKS": 2, "pieces.counting.PIECE_ROWS": 20_000}
    for name, value in (limits | {"pieces.sorted_rows.BATCH_ROWS": 20_000}).items():
        monkeypatch.setattr(f"sczbayes.measurement.{name}", value)
    peaks = []
    for size in (3000, 60_000, 300_000):  # the first run loads what is kept
        catalogues = {"photo": scattered(size, 1), "photo_randoms": positions(scattered(3000, 2))}
        wide = {name: around_the_pole(columns, 10) for name, columns in catalogues.items()}
        path = prepare(tmp_path, wide, theta_edges=[1, 2], patches=3)
        tracemalloc.start()
        sczbayes.measure(path, tmp_path / "out", cores=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_a_survey_gets_maps_at_wide_angles_and_a_small_one_does_not():
    edges = np.radians([1, 2, 4, 8, 16, 32, 64]) / 60
    entries = plan.Entries(np.zeros(6, int), np.ones(6, int), edges[:-1], edges[1:])

    def levels(n):
        sizes = plan.Sizes(np.arange(2), np.array([n, 3 * n]), np.zeros(2, bool), 0.3, 40)
        return plan.plan_levels(entries, sizes)

    assert [level.pixel for level in levels(1e5)] == [0]
    exact, *maps = levels(3e6)
    assert not exact.pixel and 0 in exact.chosen and 5 in maps[-1].chosen
    assert all((12 * level.pixel <= 1.0001 * np.diff(edges)[level.chosen]).all() for level in maps)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.floats(-np.pi, 2 * np.pi), st.floats(-np.pi / 2, np.pi / 2))
def test_a_point_lies_within_its_cell(ra, dec):
    ra, dec = np.array([[ra], [dec]])
    cell = cells.cells_of(ra, dec)
    assert 0 <= cell[0] < cells.N_CELLS
    assert np.linalg.norm(cells.cell_centres(cell) - unit_vectors(ra, dec)) < cells.CELL_RADIUS
