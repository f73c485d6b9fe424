"""Small catalogues in one square degree, and their correlations by brute force."""

import numpy as np
import pytest
import tomli_w

import sczbayes
from sczbayes.measurement.catalogues_file import SampleKeys
from sczbayes.measurement.reading import read_rows
from sczbayes.measurement.sample_settings import sample_settings
from sczbayes.measurement.workers import open_workers

pytest.importorskip("treecorr")
pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")

EDGES = np.array([1.0, 3.0, 5.0, 12.0])  # arcmin; even in neither theta nor its logarithm


def scattered(n, seed, clumps=0.0, width=1.0):
    """Points in a field that straddles RA = 0, some of them in clumps that all samples share."""
    rng = np.random.default_rng(seed)
    xy = rng.random((n, 2))
    clumped = rng.random(n) < clumps
    centres = np.random.default_rng(99).random((60, 2))
    xy[clumped] = (rng.choice(centres, clumped.sum()) + rng.normal(0, 0.02, (clumped.sum(), 2))) % 1
    columns = {"ra": (xy[:, 0] - 0.5) % 360, "dec": xy[:, 1] - 0.5, "z": rng.uniform(0.2, 0.6, n)}
    return {
        name: values[xy[:, 0] < width] for name, values in (columns | {"w": rng.uniform(1, 2, n)}).items()
    }


CATALOGUES = {
    "photo": scattered(900, 1, 0.5),
    "spec": scattered(400, 2, 0.5),
    "photo_randoms": scattered(1200, 3),
    "spec_randoms": scattered(800, 4),
}


def prepare(folder, catalogues=CATALOGUES, photo_keys=(), spec_keys=(), **keys):
    document = {
        "z_edges": [0.2, 0.4, 0.6],
        "theta_edges": EDGES.tolist(),
        "theta_unit": "arcmin",
        "patches": 10,
    }
    for name, columns in catalogues.items():
        pq.write_table(pa.table(columns), folder / f"{name}.parquet")
        table = document.setdefault(name.partition("_")[0], {"weight": "w"})
        table["randoms" if "_" in name else "file"] = f"{name}.parquet"
    for name, changes in (("photo", photo_keys), ("spec", spec_keys)):
        if changes:
            document[name] = _changed(document[name], changes)
    (folder / "catalogues.toml").write_text(tomli_w.dumps(_changed(document, keys)))
    return folder / "catalogues.toml"


def _changed(table, changes):
    """None removes a key."""
    return {key: value for key, value in (table | changes).items() if value is not None}


def measured(folder, *arguments, **keys):
    return sczbayes.measure(prepare(folder, *arguments, **keys), folder / "out", cores=1)


def read_sample(folder, file="a", **keys):
    """The usable rows of a file in two bins, and the warnings."""
    notes, edges = [], np.array([0.2, 0.4, 0.6])
    sample = sample_settings(
        "photo", "photo", SampleKeys.parse({"file": file, "weight": "w"} | keys), edges, folder
    )
    with open_workers(folder / "scratch", None, 1) as workers:
        return read_rows(sample.galaxies, edges, workers, notes, randoms=False).whole(), notes


def without(*names):
    return {name: columns for name, columns in CATALOGUES.items() if name not in names}


def where(columns, chosen):
    return {name: values[chosen] for name, values in columns.items()}


def in_bin(columns, number):
    return where(columns, (columns["z"] >= 0.4) == number)


def joined(*catalogues):
    return {name: np.concatenate([columns[name] for columns in catalogues]) for name in catalogues[0]}


def positions(columns):
    """As randoms without redshifts."""
    return {name: values for name, values in columns.items() if name != "z"}


def brute_force(a, b, left_out=None, edges=EDGES):
    """The weighted share of pairs in each bin, by the haversine formula."""
    (ra, dec), (ra2, dec2) = (np.radians([c["ra"], c["dec"]]) for c in (a, b))
    haversine = np.sin((dec[:, None] - dec2) / 2) ** 2
    haversine += np.outer(np.cos(dec), np.cos(dec2)) * np.sin((ra[:, None] - ra2) / 2) ** 2
    weights = possible = np.outer(a["w"], b["w"]) * (haversine > 0)
    if left_out is not None:
        members = np.add.outer(1 * (a["patch"] == left_out), 1 * (b["patch"] == left_out))
        straddling = 1 - 10 / (2 + 2**0.5 * 9)
        weights, possible = weights * np.choose(members, [1, straddling, 0]), possible * (members == 0)
    arcmin = np.degrees(2 * np.arcsin(haversine**0.5)) * 60
    return np.histogram(arcmin, edges, weights=weights)[0] / possible.sum()


def landy_szalay(a, randoms_a, b, randoms_b, left_out=None, edges=EDGES):
    dd, dr, rd, rr = (brute_force(x, y, left_out, edges) for x in (a, randoms_a) for y in (b, randoms_b))
    return (dd - dr - rd + rr) / rr
