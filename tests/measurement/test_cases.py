"""Catalogues shaped after public data releases, each with its right outcome."""

import pytest
from input_cases import noted
from numpy.testing import assert_allclose

import sczbayes

pytest.importorskip("treecorr")
pytest.importorskip("astropy_healpix")


@pytest.fixture
def measure(shared, tmp_path):
    return lambda case: sczbayes.measure(shared.parent / "inputs" / f"{case}.toml", tmp_path, cores=1)


@pytest.mark.parametrize(
    "case, counts, w, dropped",
    [
        ("bin-column", [520, 430, 350], [0.6093, 0.4839, 0.092], None),
        ("file-lists", [680, 520], [0.4788, 0.2393, -0.0518], None),
        ("fits-null-weight", [701.42, 622.25], [0.6393, 0.358, 0.0548], "Dropped 60 of"),
        ("randoms-table", [707, 620], [0.6211, 0.3799, 0.2056], None),
        ("text-catalogue-headers", [560, 440], [0.4861, 0.442, 0.0792], None),
        ("weight-product", [566.43, 454.89], [0.5501, 0.3698, 0.1119], None),
    ],
)
def test_counts_and_correlations(measure, case, counts, w, dropped):
    survey = measure(f"{case}/catalogues")
    assert_allclose(survey.photo_counts, counts, atol=0.01)
    assert_allclose(survey.sc[0, 0], w, atol=0.005)
    assert noted(survey, dropped) if dropped else not survey.notes


@pytest.mark.parametrize("name", ["catalogues", "partial"])
def test_a_healpix_mask(measure, name):
    survey = measure(f"healpix-mask/{name}")
    assert survey.area_deg2 == pytest.approx(33.6, rel=0.02) and list(survey.photo_counts) == [1000, 1000]
    assert_allclose(survey.sc[0, 0], [1.01, 0.64, 0.18], atol=0.08)


@pytest.mark.parametrize("name", ["catalogues", "stated"])
def test_randoms_with_redshifts(measure, name):
    survey = measure(f"randoms-with-redshifts/{name}")
    assert_allclose(survey.sc[0], [[0.0223, 0.0025, -0.0031], [-0.0323, 0.01, 0.0005]], atol=0.005)


def test_labels_given_as_redshifts(measure):
    with pytest.raises(sczbayes.InputError, match='labels of bins and not redshifts. Write bin = "tomo_bin"'):
        measure("bin-labels-as-edges/catalogues")


def test_pixel_centres_as_randoms(measure):
    assert noted(measure("pixel-centres-as-randoms/catalogues"), "regular grid")


@pytest.mark.parametrize("name", ["catalogues", "folder"])
def test_a_hats_catalogue(measure, name):
    survey = measure(f"hats-folder/{name}")
    assert list(survey.photo_counts) == [1039, 961] and not survey.notes
    assert_allclose(survey.sc[0, 0], [0.6105, 0.1143, -0.0065], atol=0.001)


def edited(shared, case, old, new, folder):
    for path in (shared.parent / "inputs" / case).iterdir():
        (folder / path.name).symlink_to(path)
    (folder / "edited.toml").write_text((folder / "catalogues.toml").read_text().replace(old, new))
    return sczbayes.measure(folder / "edited.toml", folder / "out", cores=1)


def test_repeated_spectra(measure, shared, tmp_path):
    assert noted(measure("repeat-spectra/catalogues"), "512 of the 1,412 rows of zcatalog.fits repeat")
    select = "[spec]\nselect = { ZCAT_PRIMARY = true, ZWARN = 0 }"
    survey = edited(shared, "repeat-spectra", "[spec]", select, tmp_path)
    assert list(survey.spec_counts) == [390, 310]
    assert survey.notes == ("Dropped 712 of 1,412 rows of zcatalog.fits: 712 left out by select.",)
    assert_allclose(survey.cz[0, 0], [0.7675, 0.1873, -0.0126], atol=0.001)
    assert_allclose(survey.spec_auto[0, 0], [0.9420, 0.4016, -0.0576], atol=0.001)


def test_files_that_match_row_by_row(measure, shared, tmp_path):
    with pytest.raises(sczbayes.InputError, match="'bin', which is in tomography.hdf5.* join = "):
        measure("row-matched-files/catalogues")
    listed, joined = '["photometry.hdf5", "tomography.hdf5"]', '"photometry.hdf5"\njoin = "tomography.hdf5"'
    survey = edited(shared, "row-matched-files", listed, joined, tmp_path)
    assert list(survey.photo_counts) == [1039, 961]
    assert_allclose(survey.sc[0, 0], [0.6105, 0.1143, -0.0065], atol=0.001)
