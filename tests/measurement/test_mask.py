import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from input_cases import noted
from numpy.testing import assert_allclose, assert_array_equal
from sky_points import measured, scattered

from sczbayes import InputError
from sczbayes.measurement.catalogue import unit_vectors
from sczbayes.measurement.catalogues_file import SampleKeys
from sczbayes.measurement.healpix import Grid
from sczbayes.measurement.mask import read_mask
from sczbayes.measurement.sample_settings import sample_settings

GRID = pytest.importorskip("astropy_healpix").HEALPix(16, "nested")
NESTED, COVERAGE = np.array([1100, 1101, 1103, 2000]), np.array([1, 0.5, 1, 0.25])
RING, UNSEEN = GRID.nested_to_ring(NESTED), -1.6375e30


def whole(pixels, blank=UNSEEN):
    values = np.full(GRID.npix, blank, "f4")
    values[pixels] = COVERAGE
    return values


def mask_of(folder, columns, header, **keys):
    if columns is not None:
        Table(columns, meta=header).write(folder / "map", format="fits")
    table = {"file": "map", "mask": {"file": "map"} | keys}
    return read_mask(sample_settings("photo", "photo", SampleKeys.parse(table), None, folder).randoms)


@pytest.mark.parametrize(
    "columns, header, keys",
    [
        ({"T": whole(RING).reshape(-1, 1024)}, {"ORDERING": "RING", "NSIDE": 16}, {}),
        ({"T": whole(NESTED, np.nan)}, {"ORDERING": "NEST"}, {}),
        ({"DEPTH": whole(RING) * 24, "T": whole(RING, 0)}, {"ORDERING": "RING"}, {"column": "t"}),
        ({"PIXEL": RING, "SIGNAL": COVERAGE}, {"ORDERING": "RING", "NSIDE": 16}, {}),
        (
            {"HPIX": NESTED[::-1], "ZMAX": [2] * 4, "FRACGOOD": COVERAGE[::-1]},
            {},
            {"nside": 16, "ordering": "nest"},
        ),
    ],
)
def test_whole_and_partial_maps_in_either_ordering(columns, header, keys, tmp_path):
    mask = mask_of(tmp_path, columns, header, **keys)
    assert_array_equal([mask.pixels, mask.coverage], [NESTED, COVERAGE])
    assert mask.area_deg2 == pytest.approx(2.75 * 41_253 / 3072, rel=1e-4)


def test_a_healsparse_map(tmp_path):
    blocks = whole(NESTED).reshape(48, 64)  # those of nside 2; 31 and 17 are filled, and stored in that order
    offsets = -64 * np.arange(48)
    offsets[[31, 17]] += [64, 128]
    coarse = fits.PrimaryHDU(offsets, fits.Header({"PIXTYPE": "HEALSPARSE", "NSIDE": 2}))
    fine = fits.ImageHDU(blocks[[0, 31, 17]].ravel(), fits.Header({"NSIDE": 16, "SENTINEL": UNSEEN}))
    fits.HDUList([coarse, fine]).writeto(tmp_path / "map")
    mask = mask_of(tmp_path, None, None)
    assert_array_equal([mask.pixels, mask.coverage], [NESTED, COVERAGE])


@pytest.mark.parametrize("system, frame", [("C", "icrs"), ("G", "galactic")])
def test_randoms_follow_the_coverage_and_fill_the_pixels(system, frame, tmp_path):
    mask = mask_of(tmp_path, {"T": whole(RING)}, {"ORDERING": "RING", "COORDSYS": system})
    randoms = mask.randoms(100).whole()
    position = SkyCoord(randoms.ra, randoms.dec, unit="rad").transform_to(frame).spherical
    quarters = type(GRID)(32, "nested").lonlat_to_healpix(position.lon, position.lat)
    found, counts = np.unique(quarters, return_counts=True)
    assert_array_equal(found // 4, NESTED.repeat(4))
    assert_allclose(counts / len(randoms), COVERAGE.repeat(4) / 11, rtol=0.12)


def test_a_mask_stands_in_for_randoms(tmp_path):
    grid, galaxies = type(GRID)(512, "ring"), scattered(3000, 1)
    pixels = grid.cone_search_lonlat(0 * units.deg, 0 * units.deg, 0.35 * units.deg)
    Table({"PIXEL": pixels}, meta={"NSIDE": 512, "ORDERING": "RING"}).write(tmp_path / "map.fits")
    survey = measured(tmp_path, {"photo": galaxies}, {"mask": "map.fits"}, theta_edges=[0.5, 1, 2])
    inside = np.isin(grid.lonlat_to_healpix(galaxies["ra"] * units.deg, galaxies["dec"] * units.deg), pixels)
    assert noted(survey, f"Dropped {(~inside).sum():,} of 3,000 galaxies") and len(survey.notes) == 1
    assert np.abs(survey.sc).max() < 0.1  # the galaxies are unclustered
    fits.setval(tmp_path / "map.fits", "ORDERING", value="NESTED", ext=1)
    with pytest.raises(InputError, match="100% of the galaxies lie outside this mask"):
        measured(tmp_path, {"photo": galaxies}, {"mask": "map.fits"})


@pytest.mark.parametrize(
    "columns, header, message",
    [
        ({"T": whole(RING)}, {}, "an ORDERING"),
        ({"T": whole(RING) * 24}, {"ORDERING": "RING"}, "values reach 24"),
        ({"T": whole(RING)[1:]}, {"ORDERING": "RING"}, "no whole map"),
        ({"PIXEL": RING, "T": COVERAGE}, {"ORDERING": "RING", "NSIDE": 4}, "do not exist at nside 4"),
        ({"A": whole(RING), "B": whole(RING)}, {"ORDERING": "RING"}, "which column"),
    ],
)
def test_bad_maps_are_named(columns, header, message, tmp_path):
    with pytest.raises(InputError, match=message):
        mask_of(tmp_path, columns, header)


def test_rings_of_any_nside(tmp_path):
    """A pixel at nside 48 is a ninth of one at nside 16, and the middle ninth has the same centre."""
    grid = Grid(48)
    centres = unit_vectors(*(x.rad for x in GRID.healpix_to_lonlat(np.arange(GRID.npix))))
    assert_allclose(unit_vectors(*grid.positions(grid.pixels(centres))), centres, atol=1e-12)
    ra, dec = grid.positions(grid.from_ring(np.arange(12 * 48**2)))
    assert_array_equal(np.lexsort([ra.round(9), -dec.round(9)]), np.arange(12 * 48**2))  # ring by ring
    mask = mask_of(tmp_path, {"T": (dec > 0.5) & (ra < 1)}, {"ORDERING": "RING"})
    randoms = mask.randoms(100).whole()
    assert mask.area_deg2 == pytest.approx((1 - np.sin(0.5)) * np.degrees(1) ** 2, rel=0.03)
    assert randoms.dec.min() > 0.47 and (mask.at(randoms.directions()) == 1).all()
