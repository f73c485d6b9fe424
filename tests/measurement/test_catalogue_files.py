"""What a file says about itself, and catalogues in many files."""

import tracemalloc

import h5py
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sky_points import pa, pq, read_sample, scattered, where

from sczbayes import InputError

RA, DEC, Z, W = [10.5, 20.25, 30.0, 40.0], [-5.0, 0.5, 5.0, 10.0], [0.25, 0.5, 0.3, 0.45], [1, 2, 3, 4]
TIDY = {"ra": RA, "dec": DEC, "z": Z, "w": W}
THIRD = [False, False, True, False]


def assert_tidy(catalogue, rows=slice(None)):
    found = [np.degrees(catalogue.ra), np.degrees(catalogue.dec), catalogue.bin, catalogue.weight]
    assert_allclose(found, np.array([RA, DEC, [0, 1, 0, 1], W])[:, rows], rtol=1e-6)


def write_fits(path, *columns, kind=fits.BinTableHDU, **header):
    """The tidy table, with these columns in place of its own."""
    tidy = {name: fits.Column(name, "D", array=values) for name, values in TIDY.items()}
    table = kind.from_columns(list((tidy | {column.name: column for column in columns}).values()))
    table.header.update(header)
    table.writeto(path)


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize(
    "format", ["fits", "hdf5", "parquet", "votable", "ascii.ecsv", "ascii.ipac", "ascii.mrt"]
)
def test_masks_and_units_as_astropy_writes_them(format, tmp_path):
    table = Table(TIDY)
    table["ra"], table["dec"] = (RA * units.deg).to("rad"), (DEC * units.deg).to("arcmin")
    table["w"] = MaskedColumn(W, mask=THIRD)
    if format == "ascii.mrt":
        table["ra"].format = ".9f"
    options = {"path": "galaxies", "serialize_meta": True} if format == "hdf5" else {}
    table.write(tmp_path / "a", format=format, **options)
    catalogue, [note] = read_sample(tmp_path)
    assert_tidy(catalogue, [0, 1, 3])
    assert note.startswith("Dropped 1 of 4 rows")


@pytest.mark.parametrize(
    "column, header",
    [
        (fits.Column("w", "J", null=77, array=[1, 2, 77, 4]), {}),
        (fits.Column("z", "I", null=300, array=[250, 500, 300, 450]), {"TSCAL3": 0.001}),
        (fits.Column("ra", "J", null=0, array=[-950, 25, 0, 2000]), {"TSCAL1": 0.01, "TZERO1": 20.0}),
        (fits.Column("w", "I", null=32767, bzero=32768, array=np.array([1, 2, 65535, 4], "u2")), {}),
        (fits.Column("w", "I", null=65535, bzero=32768, array=np.array([1, 2, 65535, 4], "u2")), {}),
    ],
)
def test_fits_nulls_are_found_before_scaling(column, header, tmp_path):
    write_fits(tmp_path / "a", column)
    for key, value in header.items():
        fits.setval(tmp_path / "a", key, value=value, ext=1)
    assert_tidy(read_sample(tmp_path)[0], [0, 1, 3])


def test_the_nulls_of_parquet_and_netcdf(tmp_path):
    pq.write_table(pa.table(TIDY | {"w": [1, 2, None, 4]}), tmp_path / "a")
    with h5py.File(tmp_path / "b", "w") as file:
        file.update(TIDY | {"z": [250, 500, 300, 450], "ra": np.radians(RA)})
        file["z"].attrs.update(_FillValue=300, scale_factor=0.001)
        file["ra"].attrs["units"] = "radians"
    for name in "ab":
        assert_tidy(read_sample(tmp_path, name)[0], [0, 1, 3])


@pytest.mark.parametrize(
    "unit, degrees", [("Degrees", 1), ("RAD", 180 / np.pi), ("h", 15), ("mas", 1 / 3.6e6), ("J2000", 1)]
)
def test_units_as_people_spell_them(unit, degrees, tmp_path):
    write_fits(tmp_path / "a", fits.Column("ra", "D", unit=unit, array=np.divide(RA, degrees)))
    assert_tidy(read_sample(tmp_path)[0])


def test_a_stated_unit_wins_with_a_warning(tmp_path):
    write_fits(tmp_path / "a", fits.Column("ra", "D", unit="rad", array=RA))
    catalogue, [note] = read_sample(tmp_path, unit="deg")
    assert_tidy(catalogue)
    assert "says that its ra is in rad" in note


def test_the_shapes_of_columns(tmp_path):
    Table({name: np.array(values)[None] for name, values in TIDY.items()}).write(tmp_path / "row.fits")
    Table({name: np.array(values)[:, None] for name, values in TIDY.items()}).write(tmp_path / "column.fits")
    pq.write_table(pa.table(TIDY | {"z": [[z] for z in Z]}), tmp_path / "lists")
    for name in ("row.fits", "column.fits", "lists"):
        assert_tidy(read_sample(tmp_path, name)[0])
    Table(TIDY | {"z": np.column_stack([Z, Z])}).write(tmp_path / "a", format="fits")
    with pytest.raises(InputError, match=r"column 'z' holds .* of shape \(4, 2\)"):
        read_sample(tmp_path)


def test_the_catalogue_is_found_among_other_extensions(tmp_path):
    extensions = [fits.BinTableHDU(Table({"card": [1]}), name="LDAC_IMHEAD"), fits.BinTableHDU(Table(TIDY))]
    fits.HDUList([fits.PrimaryHDU(), *extensions]).writeto(tmp_path / "a.gz")
    assert_tidy(read_sample(tmp_path, "a.gz")[0])
    fits.append(tmp_path / "b", extensions[1].data[:2], fits.Header({"EXTNAME": "NORTH"}))
    fits.append(tmp_path / "b", extensions[1].data[2:], fits.Header({"EXTNAME": "SOUTH"}))
    assert_tidy(read_sample(tmp_path, "b", table="south")[0], [2, 3])
    with pytest.raises(InputError, match="several catalogues: NORTH, SOUTH"):
        read_sample(tmp_path, "b")


def rows(template):
    return "".join(
        template.format(*row, np.radians(row[0])) + "\n" for row in zip(RA, DEC, Z, W, strict=True)
    )


TEXTS = {
    "SExtractor": "#   1 RA  Right ascension  [rad]\n#   2 FLUX  Flux vector  [count]\n#   4 DEC  [deg]\n"
    "#   5 Z\n#   6 W  Weight\n" + rows("  {4:.9f}  7 7 {1} {2}  {3}"),
    "TOPCAT": "# ra dec z w\n" + rows("  {} {} {} {}"),
    "copied from a web page": ("# ra dec z w\n" + rows("{} {} {} {}")).replace(" ", "\xa0"),
    "header among comments": "# ra, dec and z from DR2\n# ra dec z w\n# deg deg - -\n" + rows("{} {} {} {}"),
    "VizieR": "#RESOURCE=yCat\n#Column\tra\t(F8.4)\n\nra\tdec\tz\tw\nrad\tdeg\t \t \n-----\t-----\t---\t---\n"
    + rows("{4:.9f}\t{1}\t{2}\t{3}"),
    "units in the names": "RA [rad],Dec [deg],z,w\n" + rows("{4:.9f},{1},{2},{3}"),
    "fixed width": "| ra | dec | z | w |\n" + rows("| {} | {} | {} | {} |"),
    "two-line header": "ra   dec  z   w\n---- ---- --- ---\n" + rows("{} {} {} {}"),
    "IPAC": "\\fixlen = T\n|ra      |dec     |z       |w   |\n" + rows(" {:8} {:8} {:8} {:4}"),
}


@pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
def test_the_headers_of_text_catalogues(text, tmp_path):
    (tmp_path / "a").write_text(text, encoding="utf-8")
    catalogue, notes = read_sample(tmp_path)
    assert_tidy(catalogue)
    assert not notes


def test_a_region_may_be_spelt_in_several_ways(tmp_path):
    lines = zip(
        rows("{},{},{},{}").split(), ["M\xe9ridional", "North", "ME\u0301RIDIONAL", "north."], strict=True
    )
    (tmp_path / "a").write_text("\n".join(["ra,dec,z,w,cap", *map(",".join, lines)]), encoding="utf-8")
    catalogue, _ = read_sample(tmp_path, region="cap", randoms="a")
    assert [catalogue.region_names[n] for n in catalogue.region] == ["m\xe9ridional", "north"] * 2


def test_a_product_of_weights_drops_rows_with_any_bad_factor(tmp_path):
    pq.write_table(pa.table(TIDY | {"u": [0.5, 4, -1, 2], "v": [2, 0.5, -3, 2]}), tmp_path / "a")
    assert_tidy(read_sample(tmp_path, weight=["u", "v"])[0], [0, 1, 3])


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.lists(st.integers(0, 40), max_size=4))
def test_any_division_into_files_gives_the_same_rows(tmp_path_factory, cuts):
    folder, columns = tmp_path_factory.mktemp("[a]"), scattered(40, 0)
    columns["z"][::7] = -99
    pq.write_table(pa.table(columns), folder / "a")
    for n, part in enumerate(np.split(np.arange(40), sorted(cuts))):
        Table(where(columns, part)).write(folder / f"part{n}", format=["fits", "ascii.csv"][n % 2])
    (whole, _), (parts, [note]) = read_sample(folder), read_sample(folder, "part*")
    for name in ("ra", "dec", "bin", "weight"):
        assert_array_equal(getattr(parts, name), getattr(whole, name))
    assert note.startswith("Dropped 6 of 40 rows")


def test_ten_files_need_no_more_memory_than_one(tmp_path):
    columns = scattered(200_000, 0)
    Table(columns).write(tmp_path / "a", format="fits")
    for n in range(10):
        Table(where(columns, slice(n, None, 10))).write(tmp_path / f"part{n}.fits")
    peaks = []
    for pattern in ("a", "part*"):
        tracemalloc.start()
        read_sample(tmp_path, pattern)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] <= peaks[0]


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"file": "b*"}, "no file matches"),
        ({"file": ["a", "a*"]}, "named twice"),
        ({"file": []}, "list is empty"),
        ({"weight": ["w", "v"]}, "no column 'v'"),
        ({"bin": "z"}, 'If it holds redshifts, write z = "z"'),
        ({"bin": "w", "z": "z"}, "z is given too"),
        ({"region": "w"}, "applies to randoms"),
    ],
)
def test_bad_keys_are_named(keys, message, tmp_path):
    write_fits(tmp_path / "a")
    with pytest.raises(InputError, match=message):
        read_sample(tmp_path, **keys)
