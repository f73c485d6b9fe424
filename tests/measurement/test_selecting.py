"""Catalogues as pipelines leave them: rows to select, columns in other files, and folders of partitions."""

import h5py
import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from sky_points import CATALOGUES, measured, pa, pq, read_sample, scattered, where, without

from sczbayes import InputError
from sczbayes.measurement import rows, text_tables

N = np.arange(60)
TABLE = scattered(60, 0) | {"cap": np.take(["N", "S", "X"], N % 3), "primary": N % 2 == 0}
TABLE |= {"flags": 2**60 + N % 4, "mag": (20 + N / 10).astype("f4"), "warn": N % 5}
FORMATS = ["parquet", "fits", "hdf5", "ascii.csv"]


def write(columns, path, format):
    if format == "hdf5":
        with h5py.File(path, "w") as file:
            file.update({k: v.astype("S") if v.dtype.kind == "U" else v for k, v in columns.items()})
    elif format == "parquet":
        pq.write_table(pa.table(columns), path, row_group_size=25)
    else:
        Table(columns).write(path, format=format)


def assert_rows(folder, chosen, **keys):
    catalogue, notes = read_sample(folder, **keys)
    assert_allclose([np.degrees(catalogue.dec), catalogue.weight], [TABLE["dec"][chosen], TABLE["w"][chosen]])
    assert_array_equal(catalogue.bin, TABLE["z"][chosen] >= 0.4)
    return notes


@pytest.mark.parametrize("format", FORMATS)
def test_select_in_every_format_and_chunk(format, tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "CHUNK_ROWS", 16)
    monkeypatch.setattr(text_tables, "STRETCH_BYTES", 1000)
    write(TABLE, tmp_path / "a", format)
    select = {"CAP": ["N", "S"], "primary": True, "mag": {"max": 24.2}, "warn": [0, 2, 3], "z": {"min": 0.25}}
    chosen = (N % 3 < 2) & (N % 2 == 0) & (N <= 42) & np.isin(N % 5, [0, 2, 3]) & (TABLE["z"] >= 0.25)
    [note] = assert_rows(tmp_path, chosen, select=select)
    assert f"{(~chosen).sum()} left out by select" in note
    if "csv" not in format:
        assert_rows(tmp_path, N % 4 == 1, select={"flags": 2**60 + 1})


def test_a_long_text_keeps_its_rows_and_line_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(text_tables, "STRETCH_BYTES", 20)
    write(TABLE, tmp_path / "a", "ascii.basic")
    lines = ["# A title that is longer than a stretch\n", *(tmp_path / "a").read_text().splitlines(True)]
    (tmp_path / "a").write_text("".join(lines).replace(" ", "  "))
    assert_rows(tmp_path, N >= 0)
    (tmp_path / "a").write_text("".join([*lines[:49], "x", *lines[49:]]))
    with pytest.raises(InputError, match="line 50"):
        read_sample(tmp_path)


def test_randoms_obey_select_where_they_have_the_column(tmp_path):
    north = {
        name: columns | {"north": columns["dec"] > 0}
        for name, columns in without("spec", "spec_randoms").items()
    }
    north["photo"]["bright"] = north["photo"]["w"] > 1.2
    selected = measured(tmp_path, north, {"select": {"north": True, "bright": True}})
    by_hand = {name: where(c, c["north"] & c.get("bright", True)) for name, c in north.items()}
    assert_array_equal(selected.sc, measured(tmp_path, by_hand).sc)


@pytest.mark.parametrize("first, second", [(FORMATS[n - 1], FORMATS[n]) for n in range(4)])
def test_join_in_the_order_of_the_files(first, second, tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "CHUNK_ROWS", 16)
    for n, part in enumerate((N < 40, N >= 40)):
        for name, columns, format in (
            ("a", ["ra", "dec"], first),
            ("b", ["z", "cap"], second),
            ("c", ["w"], first),
        ):
            write({column: TABLE[column][part] for column in columns}, tmp_path / f"{name}{n}", format)
    assert_rows(tmp_path, N % 3 == 0, file="a?", join=["b?", "c?"], select={"cap": "N"})
    with pytest.raises(InputError, match=r"join: .*b1 has 20 rows, but a0 has 40"):
        read_sample(tmp_path, file="a?", join=["b1", "b0", "c?"])


def test_a_partitioned_folder_keeps_columns_in_its_names(tmp_path):
    pq.write_to_dataset(pa.table(TABLE), tmp_path / "a", partition_cols=["cap", "warn"])
    (tmp_path / "a" / "_temporary").mkdir()
    write(TABLE, tmp_path / "a" / "_temporary" / "part.parquet", "parquet")
    assert_rows(tmp_path, N % 15 == 1, select={"cap": "S", "warn": 1})


def test_the_margin_of_a_hats_collection_is_not_read(tmp_path):
    for name, kind in (("main", "object"), ("margin", "margin")):
        (partition := tmp_path / "a" / name / "dataset" / "Norder=0" / "Dir=0").mkdir(parents=True)
        write(TABLE, partition / "Npix=4.parquet", "parquet")
        (tmp_path / "a" / name / "hats.properties").write_text(f"dataproduct_type={kind}\n")
    for file in ("a", "a/**/*.parquet"):
        assert_rows(tmp_path, N >= 0, file=file)


def test_repeats_are_found_across_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "CHUNK_ROWS", 100)
    repeated = where(CATALOGUES["photo"], np.r_[:900, 5:12, 7])
    survey = measured(tmp_path, without("spec", "spec_randoms") | {"photo": repeated})
    assert any(note.startswith("8 of the 908 rows of photo.parquet repeat") for note in survey.notes)


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"select": {"wran": 0}}, "no column 'wran'. Check select. Did you mean 'warn'"),
        ({"select": {"warn": "0"}}, "holds numbers"),
        ({"select": {"cap": 1}}, "holds text"),
        ({"select": {"warn": 9}}, "Check the columns, select and edges"),
        ({"select": {"mag": {"maximum": 1}}}, "unknown key 'maximum'"),
        ({"select": {"mag": {"min": 2, "max": 1}}}, "a min below its max"),
        ({"select": "warn == 0"}, "select: must be a table of columns"),
        ({"file": ["a", "b"], "join": "b"}, "Give one for each"),
        ({"join": "b", "z": "zp"}, "no column 'zp', and nor has b"),
        ({"file": "empty"}, "a folder without Parquet files"),
    ],
)
def test_bad_keys_are_named(keys, message, tmp_path):
    for name in "ab":
        write(TABLE, tmp_path / name, "parquet")
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match=message):
        read_sample(tmp_path, **keys)
