"""n(z) from colours in every layout of qp and in CosmoSIS files, and CosmoSIS's correlations."""

import pickle

import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from input_cases import THETA, Z_EDGES, load_from, made_up
from made_up import made_up_result
from numpy.testing import assert_allclose
from published import load_document
from scipy import stats

from sczbayes import InputError, export
from sczbayes.survey.pair_order import joint_vector

pytestmark = pytest.mark.filterwarnings("ignore")
EDGES = np.linspace(0, 1.2, 61)
CENTRES = np.array([0.55, 0.6, 0.65]) + np.linspace(-0.03, 0.03, 4)[:, None]  # (sample, photo)
CURVES = np.diff(stats.norm.cdf(EDGES, CENTRES[..., None], 0.08)) / 0.02
EXACT = np.diff(stats.norm.cdf(Z_EDGES, CENTRES[..., None], 0.08)).swapaxes(1, 2)
ERRORS = {"shift_error": 1e-4, "width_error": 0}


def colours(folder, nz, **keys):
    return load_from(folder, cz={"data": np.ones((4, 3))}, prior={"nz": nz, **keys}).P_samples


def ensemble(rows, **ancil):
    return pytest.importorskip("qp").hist.create_ensemble(EDGES, rows, ancil=ancil or None)


def into_groups(path, **ensembles):
    """As TXPipe writes them; a double underscore stands for a slash."""
    with h5py.File(path, "w") as file:
        for group, one in ensembles.items():
            for table, columns in one.build_tables().items():
                file.update({f"{group.replace('__', '/')}/{table}/{n}": c for n, c in columns.items()})


@pytest.mark.parametrize("suffix", ["hdf5", "hf5", "h5", "hd5", "fits", "pq", "parquet"])
def test_every_suffix_of_qp(suffix, tmp_path):
    ensemble(CURVES.reshape(12, -1), tomo_bin=np.tile([0, 1, 2], 4)).write_to(str(tmp_path / f"nz.{suffix}"))
    assert_allclose(colours(tmp_path, f"nz.{suffix}"), EXACT, atol=1e-4)


@pytest.mark.parametrize("suffix", ["h5", "pq"])
def test_a_form_that_only_qp_can_evaluate(suffix, tmp_path):
    qp = pytest.importorskip("qp")
    for j in range(3):
        means = np.tile(CENTRES[:, j, None], 2)
        qp.mixmod.create_ensemble(means, 0 * means + 0.08, 0 * means + 0.5).write_to(
            str(tmp_path / f"{j}.{suffix}")
        )
    assert_allclose(colours(tmp_path, [f"{j}.{suffix}" for j in range(3)]), EXACT, atol=1e-4)


def test_a_dictionary_of_ensembles(tmp_path):
    qp = pytest.importorskip("qp")
    qp.write_dict(str(tmp_path / "a.hdf5"), {f"bin_{j + 9}": ensemble(CURVES[:, j]) for j in range(3)})
    assert_allclose(colours(tmp_path, "a.hdf5"), EXACT, atol=1e-4)
    names = ["near", "middle", "far"]
    qp.write_dict(str(tmp_path / "b.hdf5"), {name: ensemble(CURVES[:, j]) for j, name in enumerate(names)})
    with pytest.raises(InputError, match='holds the ensembles .* in order, as "b.hdf5:far"'):
        colours(tmp_path, "b.hdf5")
    assert_allclose(colours(tmp_path, [f"b.hdf5:{name}" for name in names]), EXACT, atol=1e-4)


def test_the_files_of_txpipe_end_with_all_bins_together(tmp_path):
    together = CURVES.mean(axis=1)
    bins = {f"qps__bin_{j}": ensemble(CURVES[:, j]) for j in range(3)}
    into_groups(tmp_path / "samples.hdf5", **bins, qps__bin_all=ensemble(together))
    assert_allclose(colours(tmp_path, "samples.hdf5"), EXACT, atol=1e-4)
    into_groups(tmp_path / "stack.hdf5", qp=ensemble(np.r_[CURVES[0], together[:1]]))
    assert_allclose(colours(tmp_path, "stack.hdf5", **ERRORS).mean(axis=0), EXACT[0], atol=1e-3)


def test_a_pickle_in_a_pandas_table_is_never_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    ensemble(CURVES[0]).write_to(str(tmp_path / "nz.h5"))
    with h5py.File(tmp_path / "nz.h5", "a") as file:
        file["data/block0_values"][0] = np.frombuffer(pickle.dumps(Trap()), "u1")
    with pytest.raises(InputError, match="pickled open, which is never loaded"):
        colours(tmp_path, "nz.h5", **ERRORS)
    assert not (tmp_path / "sprung").exists()


def nz_table(name, curves):
    columns = {"Z_LOW": EDGES[:-1], "Z_MID": EDGES[:-1] + 0.01, "Z_HIGH": EDGES[1:]}
    table = fits.BinTableHDU(Table(columns | {f"BIN{j + 1}": curve for j, curve in enumerate(curves)}))
    table.header.update(EXTNAME=name, NZDATA=True)
    return table


def test_the_realisations_of_a_two_point_file_are_the_ensemble(tmp_path):
    draws = [nz_table(f"nz_lens_realisation_{n}", curves) for n, curves in enumerate(CURVES)]
    tables = [nz_table("NZ_SOURCE", CURVES[3]), nz_table("NZ_LENS", CURVES[0]), *draws]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(tmp_path / "2pt.fits")
    assert_allclose(colours(tmp_path, "2pt.fits:nz_lens"), EXACT, atol=1e-4)
    assert_allclose(colours(tmp_path, "2pt.fits:nz_source", **ERRORS).mean(axis=0), EXACT[3], atol=1e-3)
    with pytest.raises(InputError, match='holds nz_source, nz_lens. Name one, as "2pt.fits:nz_source"'):
        colours(tmp_path, "2pt.fits")


@pytest.mark.parametrize("kind", ["theta", "ell"])
def test_two_point_correlations_take_their_own_block_of_the_covariance(kind, tmp_path):
    arrays, (i, j) = made_up(), np.triu_indices(3)
    order = np.random.default_rng(0).permutation(30)
    columns = {"BIN1": j.repeat(5) + 1, "BIN2": i.repeat(5) + 1, "VALUE": joint_vector(arrays["sc"], None)}
    scale = np.tile(THETA * 3600, 6)
    table = Table(columns | {"ANG": scale, "ANGLEMIN": 0.9 * scale, "ANGLEMAX": 1.2 * scale})[order]
    table["ANG"].unit = "arcsec" if kind == "theta" else None
    ours, shear = fits.BinTableHDU(table, name="galaxy"), fits.BinTableHDU(table[:7], name="xip")
    for hdu, quantity in ((ours, "GPR" if kind == "theta" else "GPF"), (shear, "G+R")):
        hdu.header.update({"2PTDATA": True, "QUANT1": quantity, "QUANT2": quantity})
    matrix = fits.ImageHDU(np.eye(37), name="COVMAT")
    matrix.data[7:, 7:] = arrays["covariance"][np.ix_(order, order)]
    matrix.header.update(COVDATA=True, NAME_0="xip", STRT_0=0, NAME_1="galaxy", STRT_1=7)
    fits.HDUList([fits.PrimaryHDU(), matrix, shear, ours]).writeto(tmp_path / "2pt.fits")
    survey = load_from(tmp_path, twopoint={"file": "2pt.fits"})
    assert_allclose(survey.sc, arrays["sc"])
    assert_allclose(survey.covariance, arrays["covariance"][:30, :30])
    assert_allclose(getattr(survey, kind), THETA * (1 if kind == "theta" else 3600))
    assert_allclose(survey.sc_scales.high / survey.sc_scales.low, 1.2 / 0.9)
    with pytest.raises(InputError, match="no extension 'xip' of this kind. Valid: galaxy"):
        load_from(tmp_path, twopoint={"file": "2pt.fits", "sc": "xip"})


def test_a_valid_file_of_another_kind_is_named(tmp_path):
    Table({"RA": [1.0]}).write(tmp_path / "catalogue.fits")
    ensemble(CURVES[0]).write_to(str(tmp_path / "nz.hdf5"))
    (tmp_path / "cut.hdf5").write_bytes((tmp_path / "nz.hdf5").read_bytes()[:900])
    for document, message in (
        ({"prior": {"nz": "catalogue.fits"}}, "is another kind of FITS file"),
        ({"prior": {"nz": "cut.hdf5"}}, "cannot be read as HDF5"),
        ({"twopoint": {"file": "nz.hdf5"}}, r"is a qp ensemble.*Name it as \[prior\] nz"),
        ({"sacc": {"file": "nz.hdf5"}}, "is a qp ensemble, and not a SACC file"),
    ):
        with pytest.raises(InputError, match=message):
            load_from(tmp_path, **document)


@pytest.mark.parametrize(
    "format, name", [("cosmosis", "nz.fits"), ("qp", "nz.hdf5"), ("txpipe", "stack.hdf5")]
)
def test_our_own_exports_serve_as_a_prior(format, name, tmp_path):
    result = made_up_result()
    export(result, format, tmp_path / name)
    edges, n_bins = result.survey.z_edges, len(result.survey.tomography)
    fine = np.linspace(edges[0], edges[-1], 101)
    survey = load_document(
        tmp_path,
        {
            "z_edges": fine,
            "photo_bins": n_bins,
            "cz": {"data": np.ones((1, n_bins))},
            "prior": {"nz": name} | (ERRORS if format == "txpipe" else {}),
        },
    )
    means = survey.z_mid @ survey.P_samples
    assert_allclose(means.mean(axis=0), result.summary["mean_z"], atol=2e-3)
    if format != "txpipe":
        assert_allclose(means.std(axis=0), result.summary["mean_z_error"], rtol=0.2)
