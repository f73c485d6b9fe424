import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input_cases import THETA, load_from, made_up, noted
from numpy.testing import assert_allclose

from sczbayes import InputError, fit
from sczbayes.io.delimited import number
from sczbayes.survey.pair_order import sample_covariance

ARRAYS = made_up()
HEADER = "probe,bin_i,bin_j,theta,value,error\n"
TABLE = HEADER + "".join(
    f"{probe},{i + 1},{j + 1},{THETA[n] * 60:g},"
    f"{ARRAYS[probe][i, j, n]:.9f},{ARRAYS[f'{probe}_error'][i, j, n]:.6e}\n"
    for probe in ("cz", "sc")
    for i, j, n in np.ndindex(ARRAYS[probe].shape)
    if probe == "cz" or i >= j
)


def from_table(folder, text, encoding="utf-8", **keys):
    (folder / "w.csv").write_bytes(text.encode(encoding))
    return load_from(folder, theta_unit="arcmin", table={"file": "w.csv", **keys})


@pytest.mark.parametrize(
    "text, encoding",
    [
        (TABLE, "utf-8"),
        (TABLE.replace("\n", "\r\n"), "utf-8-sig"),
        (TABLE.replace(",", "\t"), "utf-16"),
        ("Corrélations; été 2024\n\n" + TABLE.replace(",", ";").replace(".", ",") + ";;;;;\n\n", "cp1252"),
        ("sep=;\n" + TABLE.replace(",", ";").replace("\nsc", "\n\nSC"), "utf-8"),
        ("# " + TABLE.replace(",", "   ").replace("-", "−"), "utf-8"),
        ("".join(f'"{row}"\n'.replace(",", '","').replace(".", ",") for row in TABLE.split()), "utf-8"),
        (TABLE.replace(HEADER, "Probe, Bin, Bin, Angle (arcmin), Value, Error\n") + "Source: me\n", "utf-8"),
        ("\n".join(",".join(["x", *row.split(",")[::-1]]) for row in TABLE.split()), "utf-8"),
        (TABLE.replace(HEADER, HEADER + ",,,[arcmin],,\n") + "Total,,,,3.5,0.2\n", "utf-8"),
        (TABLE + "Total,220,170,3348,41.5,2.9\n", "utf-8"),
    ],
    ids=range(11),
)
def test_spreadsheet_tables_equal_the_clean_one(text, encoding, tmp_path):
    survey = from_table(tmp_path, text, encoding)
    for name in ("sc", "cz", "sc_error", "cz_error"):
        assert_allclose(getattr(survey, name), ARRAYS[name], rtol=1e-5)
    assert_allclose(survey.theta, THETA)


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e9, 1e9), st.sampled_from(["r", ",.3f", ".5E"]), st.sampled_from(".,"))
def test_numbers_in_either_convention(value, style, decimal):
    text = repr(value) if style == "r" else format(value, style)
    written = text.translate(str.maketrans(".,", ",.")) if decimal == "," else text
    assert number(written, decimal) == float(text.replace(",", ""))


@pytest.mark.parametrize(
    "text, message",
    [
        (TABLE + "sc,1,1,6,0.5,0.1\n", r"pair \(1, 1\) appears twice"),
        (TABLE + "sc,0,1,6,0.5,0.1\n", "numbered from 1"),
        (HEADER + "sc,1,1,6,0,5,0,1\n", "line 2: 8 cells"),
        (HEADER + "sc,1,1,6,__import__('os'),0.1\n", "line 2: .* column value is not a number"),
        (HEADER + "zc,1,1,6,0.5,0.1\n", "line 2: the probe"),
        (HEADER + 'sc,1,1,6,"1,234",1\n', "line 2: '1,234' may hold a decimal mark"),
        (TABLE.replace("value", "valeu"), "no column 'value'.*'valeu'"),
        (TABLE.replace("theta", "theta_deg"), "theta_unit"),
        (HEADER + "".join(f"sc,1,{j},{j},1,1\n" for j in (1, 2, 3)), "do not share their scales"),
        (HEADER, "no SC or CZ"),
    ],
    ids=range(10),
)
def test_doubtful_tables_are_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        from_table(tmp_path, text)


def test_pair_weighted_angles_are_matched(tmp_path):
    survey = from_table(
        tmp_path, TABLE.replace("cz,2,3,6,", "cz,2,3,6.12,").replace("sc,1,1,96,", "sc,1,1,95,")
    )
    assert_allclose(survey.theta, THETA)
    assert_allclose(survey.cz, ARRAYS["cz"], rtol=1e-5)
    assert noted(survey, "up to 2.0%")


def test_table_options(tmp_path):
    text = "probe;a;b;band;cl\ncz;3;0;100;1,234\ncz;3;1;100;\n"
    columns = {"bin_i": "a", "bin_j": "b", "ell": "band"}
    survey = from_table(tmp_path, text, columns=columns, first_bin=0, decimal=",")
    assert (survey.shells, survey.ell.tolist(), survey.cz_error) == ((4,), [100], None)
    assert_allclose(survey.cz.ravel(), [1.234, np.nan, np.nan])


@pytest.fixture(scope="module")
def counted():
    treecorr = pytest.importorskip("treecorr")
    rng = np.random.default_rng(0)
    data, randoms = (
        treecorr.Catalog(ra=ra, dec=dec, ra_units="deg", dec_units="deg", patch=(ra * 10).astype(int))
        for ra, dec in (rng.random((2, 500)), rng.random((2, 1000)))
    )
    options = {"min_sep": np.float64(1), "max_sep": 8, "nbins": 3, "sep_units": "arcmin", "num_threads": 1}
    dd, dr, rr = (
        treecorr.NNCorrelation(**options, var_method="jackknife", cross_patch_weight="match") for _ in "123"
    )
    dd.process(data)
    dr.process(data, randoms)
    rr.process(randoms)
    dd.calculateXi(rr=rr, dr=dr)
    return dd, {"rr": rr, "dr": dr}


ONE_BIN = {"z_edges": [0.2, 0.4], "photo_edges": [0.2, 0.4]}


@pytest.mark.parametrize(
    "suffix, cov, patches", [*itertools.product(["dat", "hdf5"], [False, True], [False, True])]
)
@pytest.mark.filterwarnings("ignore:invalid value encountered in arcsin")
def test_files_written_by_treecorr(suffix, cov, patches, counted, tmp_path):
    dd, randoms = counted
    dd.write(str(tmp_path / f"w_0_0.{suffix}"), **randoms, write_cov=cov, write_patch_results=patches)
    table = {"sc": f"w_{{i}}_{{j}}.{suffix}"}
    with pytest.raises(InputError, match="first_bin = 0"):
        load_from(tmp_path, **ONE_BIN, treecorr=table)
    survey = load_from(tmp_path, **ONE_BIN, treecorr=table | {"first_bin": 0})
    assert_allclose(survey.theta * 60, dd.rnom, rtol=1e-4)
    assert_allclose(survey.sc[0, 0], dd.xi, rtol=1e-4)
    assert_allclose(survey.sc_error[0, 0] ** 2, dd.varxi, rtol=1e-3)
    assert not noted(survey, "shot noise")
    if cov:
        assert_allclose(survey.sc_covariance[0, 0], dd.cov, rtol=1e-4)


def test_a_treecorr_header_must_match_its_columns(tmp_path):
    (tmp_path / "11").write_text("# r_nom xi DD my note\n1 0.1 20\n")
    with pytest.raises(InputError, match="5 column names over 3 columns"):
        load_from(tmp_path, **ONE_BIN, treecorr={"sc": "{i}{j}"})


def test_treecorr_fits_without_units_or_dr(tmp_path):
    from astropy.io import fits
    from astropy.table import Table

    columns = {
        "r_nom": [0.01, 0.02],
        "xi": [0.3, 0.0],
        "sigma_xi": [0.1, 0.1],
        "DD": [13.0, 0],
        "RR": [10.0, 0],
    }
    main = fits.BinTableHDU(Table(columns), name="main")
    main.header["COORDS"] = "spherical"
    fits.HDUList([fits.PrimaryHDU(), main, fits.ImageHDU(np.eye(2) / 100, name="cov")]).writeto(
        tmp_path / "11"
    )
    survey = load_from(tmp_path, **ONE_BIN, treecorr={"cz": "{i}{j}"})
    assert_allclose(survey.theta, np.degrees([0.01, 0.02]))
    assert_allclose(survey.cz[0, 0], [0.3, np.nan])
    assert_allclose(survey.cz_covariance[0, 0], np.eye(2) / 100)
    assert noted(survey, "Landy-Szalay") and noted(survey, "shot noise")
    own = load_from(tmp_path, **ONE_BIN, treecorr={"cz": "{i}{j}"}, covariance={"matrix": 4 * np.eye(2)})
    assert own.cz_error[0, 0, 0] == 2 and not noted(own, "shot noise")


@pytest.mark.parametrize("layout, n_columns", [("current", 6), ("pre-2016", 6), (None, 5)])
def test_cute(layout, n_columns, tmp_path):
    for i, j in zip(*np.triu_indices(3), strict=True):
        rows = np.column_stack([THETA, ARRAYS["sc"][i, j], np.full((5, n_columns - 2), 7.0)])
        rows[0, [1, -1]] *= i + j > 0
        np.savetxt(tmp_path / f"w{j + 1}-{i + 1}", rows)
    survey = load_from(tmp_path, cute={"sc": "w{i}-{j}"} | ({"layout": layout} if layout else {}))
    expected = ARRAYS["sc"].copy()
    expected[0, 0, 0] = np.nan
    assert_allclose(survey.sc, expected)
    assert (survey.sc_error == 7).all() if layout == "pre-2016" else survey.sc_error is None
    if layout:
        with pytest.raises(InputError, match="layout"):
            load_from(tmp_path, cute={"sc": "w{i}-{j}"})


def test_yaw_samples_keep_the_covariance_between_bins(tmp_path):
    samples = np.random.default_rng(0).normal(size=(9, 2, 3))
    for j in range(3):
        edges = [[0.4, 0.6], [0.6, 0.8]]
        np.savetxt(
            tmp_path / f"{j}.dat", np.c_[edges, [j + 1, np.nan], [1, 1]], header="correlation function"
        )
        np.savetxt(tmp_path / f"{j}.smp", np.c_[edges, samples[..., j].T], header="9 jackknife samples")
    survey = load_from(tmp_path, yaw={"files": ["0", "1.dat", "2"]})
    assert (survey.shells, survey.realisation_kind) == ((2, 3), "jackknife")
    assert_allclose(survey.cz[..., 0], [[1, 2, 3], [np.nan] * 3])
    assert_allclose(survey.cz_realisations[..., 0], samples)
    assert not survey.spec_normalised.any()
    wide = load_from(tmp_path, z_edges=[0.4, 0.8], yaw={"files": ["0", "1", "2"]})
    assert wide.spec_edges.tolist() == edges and not wide.slices_are_shells
    with pytest.raises(InputError, match=r"\[yaw\].* 0.6 to 0.8 lies outside the shells"):
        load_from(tmp_path, z_edges=[0.4, 0.6], yaw={"files": ["0", "1", "2"]})


def yaw_file(folder, title):
    rows = [[0.2, 0.3, 4.0, 0.4], [0.3, 0.7, 1.5, 0.1]]
    np.savetxt(folder / "nz.dat", rows, header=f"{title} with symmetric 68% percentile confidence")
    return {"z_edges": [0.2, 0.3, 0.7], "photo_edges": [0.2, 0.7], "yaw": {"files": ["nz.dat"]}}


def test_a_yaw_estimate_loses_the_widths_of_its_slices(tmp_path):
    """The matter's correlation within a slice goes as 1 / width, and the estimate holds its root."""
    survey = load_from(tmp_path, **yaw_file(tmp_path, "n(z) estimate"))
    assert (
        survey.spec_normalised.all()
        and noted(survey, "Give r_edges")
        and noted(survey, "reference_corrected")
    )
    assert_allclose(survey.cz.ravel() / survey.cz[0, 0, 0], [1, 2 * 1.5 / 4])
    assert_allclose(survey.cz_error.ravel() / survey.cz.ravel(), [0.4 / 4, 0.1 / 1.5])
    assert fit(survey, method="ratio").summary["mean_z"] == pytest.approx(
        [0.25 * 0.25 + 0.75 * 0.5], abs=1e-3
    )


def test_a_yaw_estimate_without_the_reference_is_a_correlation(tmp_path):
    document = yaw_file(tmp_path, "n(z) estimate")
    as_it_is = load_from(tmp_path, **document, cz={"normalised": True})
    assert (as_it_is.cz.ravel().tolist(), as_it_is.cz_error.ravel().tolist()) == ([4, 1.5], [0.4, 0.1])
    document["yaw"]["reference_corrected"] = False
    survey = load_from(tmp_path, **document, covariance={"matrix": np.array([[4, 1], [1, 1]])})
    assert not survey.spec_normalised.any() and not survey.notes
    assert_allclose(survey.cz.ravel(), [0.4, 0.6])
    assert_allclose(survey.covariance, [[0.04, 0.04], [0.04, 0.16]])


@pytest.mark.parametrize("title", ["n(z) histogram", "n(z) normalised redshift Histogram"])
def test_a_yaw_histogram_is_refused(title, tmp_path):
    with pytest.raises(InputError, match="nz.dat is a histogram.*Give the clustering redshift estimate"):
        load_from(tmp_path, **yaw_file(tmp_path, title))


def test_the_published_yaw_example(shared, tmp_path):
    stem = shared / "formats" / "estimate"
    published, table = np.loadtxt(stem.with_suffix(".cov")), np.loadtxt(stem.with_suffix(".dat"))
    bins = {"z_edges": np.linspace(0.15, 0.7, 12).tolist(), "photo_edges": [0.15, 0.7]}
    survey = load_from(tmp_path, **bins, yaw={"files": [str(stem)]})
    assert_allclose(survey.cz.ravel(), table[:, 2])
    assert survey.spec_normalised.all() and survey.slices_are_shells
    covariance = sample_covariance(survey.cz_realisations.reshape(11, 11), survey.realisation_kind)
    assert_allclose(covariance, published, atol=1e-6)

    for suffix in (".dat", ".cov"):
        (tmp_path / f"e{suffix}").write_bytes(stem.with_suffix(suffix).read_bytes())
    survey = load_from(tmp_path, **bins, yaw={"files": ["e"]})
    assert noted(survey, "rank short by 1")
    assert np.isfinite(np.linalg.cholesky(survey.covariance)).all()
    assert_allclose(survey.cz_error.ravel(), table[:, 3], rtol=0.01)
