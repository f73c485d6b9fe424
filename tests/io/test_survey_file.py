import dataclasses
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from input_cases import ANGLES, blocks_of, load_from, made_up, survey_of, symmetric
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from sczbayes import InputError, load
from sczbayes.common.survey_keys import Keys
from sczbayes.io.arrays import read_array
from sczbayes.io.survey_file import write_survey
from sczbayes.io.survey_keys import SurveyFile
from sczbayes.io.toml_file import read_toml
from sczbayes.theory import MICE

ARRAYS = made_up()
STACK = symmetric(np.random.default_rng(0).normal(size=(12, 3, 3, 5)))


@pytest.mark.parametrize(
    "survey",
    [
        survey_of("sc"),
        survey_of("sc", "cz", "covariance", n_realisations=500, notes=("<script> =1+1",), name='a "b"'),
        survey_of(
            "sc", sc_realisations=STACK, realisation_kind="jackknife", reference_P=np.full((4, 3), 0.25)
        ),
        survey_of("cz", cz_covariance=blocks_of(ARRAYS["cz_error"]), spec_auto=np.ones((4, 5)), area_deg2=3),
        survey_of(
            "cz", "cz_error", photo_counts=[1, 2, 3], tomography=[[1, 2], [3]], reference_mean_z=[1, 2, 3]
        ),
    ],
)
def test_a_written_survey_loads_unchanged(survey, tmp_path):
    write_survey(survey_of("cz"), tmp_path)
    assert_equal(dataclasses.asdict(load(write_survey(survey, tmp_path))), dataclasses.asdict(survey))
    assert len(list(tmp_path.iterdir())) == 2


def test_a_failed_write_leaves_the_earlier_survey(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    write_survey(survey_of("cz"), tmp_path)
    monkeypatch.setattr("sczbayes.io.survey_writer.write_text", full_disk)
    with pytest.raises(InputError, match="No space"):
        write_survey(survey_of(cz=2 * ARRAYS["cz"]), tmp_path)
    assert_array_equal(load(tmp_path).cz, ARRAYS["cz"])


@pytest.mark.parametrize(
    "document, message",
    [
        ({"z_edge": [1, 2]}, "unknown key 'z_edge'. Did you mean 'z_edges'"),
        ({"sc": {"covarience": "x.npy"}}, r"\[sc\]: unknown key.*'covariance'"),
        ({"sc": {"area_deg2": 5}}, "above the first section"),
        ({"n_realisations": 5}, r"under \[covariance\]"),
        ({"sc": "sc.npy"}, "expected a section"),
        ({"theta": [1, 2]}, "theta_unit"),
        ({"sc": {"data": "absent.npy"}}, r"\[sc\] data: .*absent.npy: no such file"),
        ({"sc": {"data": ARRAYS["cz"]}}, r"\[sc\] data \(sc_data.npy\): expected shape \(3, 3, any\)"),
        (
            {"cz": {"data": ARRAYS["cz"]}, "covariance": {"kind": "jacknife"}},
            r"\[covariance\] kind.*'jackknife'",
        ),
        ({"cz": {"data": ARRAYS["cz"]}, "theory": {"cosmology": dict(MICE)}}, "needs scales"),
        ({}, "there are no correlations"),
    ],
)
def test_messages_name_the_file_and_the_key(document, message, tmp_path):
    with pytest.raises(InputError, match=f"survey.toml: .*{message}"):
        load_from(tmp_path, **document)


def test_a_cosmology_supplies_the_matter_correlation(tmp_path):
    pytest.importorskip("pyccl")
    from sczbayes.theory import matter_correlation

    cosmology = {"omega_m": 0.3, "omega_b": 0.05, "h": 0.7, "n_s": 0.96, "sigma8": 0.8}
    survey = load_from(tmp_path, **ANGLES, sc={"data": ARRAYS["sc"]}, theory={"cosmology": cosmology})
    assert_allclose(survey.matter, matter_correlation(cosmology, survey.z_edges, survey.theta))


def test_loading_imports_nothing_heavy(tmp_path):
    path = write_survey(survey_of("sc", "cz", "covariance"), tmp_path)
    code = "import sys, sczbayes; sczbayes.load(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, check=True)
    assert not {"jax", "scipy", "xarray", "sacc"} & {*modules.stdout.split()}
    path.write_text("z_edge = [1, 2]")
    refusal = subprocess.run(
        [sys.executable, "-X", "importtime", "-c", code, path], capture_output=True, text=True
    )
    assert "Did you mean" in refusal.stderr and " numpy" not in refusal.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_toml_from_windows(encoding, tmp_path):
    (tmp_path / "a.toml").write_bytes("# 1°\r\nz_edges =\xa0[0.5, 1]\r\n".encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"z_edges": [0.5, 1]}


def test_a_legacy_code_page_is_accepted_only_in_comments(tmp_path):
    (tmp_path / "a.toml").write_bytes("a = 1  # °".encode("cp1252"))
    assert read_toml(tmp_path / "a.toml") == {"a": 1}
    (tmp_path / "a.toml").write_bytes("a = '°'".encode("cp1252"))
    with pytest.raises(InputError, match="UTF-8"):
        read_toml(tmp_path / "a.toml")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_pickles_are_never_loaded(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")])
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "b.npz", x=trap)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(trap))
    for name in ("a.npy", "b.npz", "c.npy"):
        with pytest.raises(InputError, match="pickle"):
            read_array(name, tmp_path, "key")
    assert not (tmp_path / "sprung").exists()


def test_arrays_in_archives(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", first=np.arange(3, dtype=">i4"), second=np.ones(2))
    assert read_array("a.npz:first", tmp_path, "key").tolist() == [0, 1, 2]
    (tmp_path / "cut.npz").write_bytes((tmp_path / "a.npz").read_bytes()[:100])
    for spec, message in (
        ("a.npz", "first, second"),
        ("a.npz:frist", "mean 'first'"),
        ("cut.npz", "damaged"),
    ):
        with pytest.raises(InputError, match=message):
            read_array(spec, tmp_path, "key")


@pytest.mark.parametrize(
    "shape, message", [((10**6, 10**6), "past the limit"), ((10**4, 10**4), "too short")]
)
def test_size_is_judged_from_the_header(shape, message, tmp_path):
    with open(tmp_path / "a.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": shape})
    with pytest.raises(InputError, match=message):
        read_array("a.npy", tmp_path, "key")


def test_decals_uses_the_stated_triangle(shared):
    folder = shared / "real" / "xu2023_decals"
    assert_array_equal(load(folder).sc[1, 4], np.load(folder / "zmag21_NGC_cp_5bins.npy")[4, 1])


@pytest.mark.parametrize(
    "text, cure",
    [
        ("```toml\nz_edges = [0, 1]\n```\n", "Remove the ``` lines"),
        ("Z_EDGES = [0, 1]\n", "Did you mean 'z_edges'"),
    ],
)
def test_slips_of_typing_and_pasting_get_their_cure(text, cure, tmp_path):
    (tmp_path / "survey.toml").write_text(text)
    with pytest.raises(InputError, match=cure):
        load(tmp_path / "survey.toml")


def test_the_manual_names_every_key_and_its_example_of_two_references_loads(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "survey-file.md").read_text(encoding="utf-8")
    ours = [SurveyFile, *(kind for kind in SurveyFile.sections().values() if issubclass(kind, Keys))]
    keys = {key for kind in ours for key in kind.model_fields} - SurveyFile.sections().keys()
    assert not keys - {*re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", manual)))}
    [example] = re.findall(r"```toml\n([^`]*\[\[cz\]\][^`]*)```", manual)
    (tmp_path / "survey.toml").write_text(example)
    np.savez(tmp_path / "galaxies.npz", w=np.ones((4, 4)), cov=np.tile(np.eye(4), (4, 1, 1)))
    np.savez(tmp_path / "quasars.npz", w=np.ones((2, 4, 3)), error=np.ones((2, 4, 3)), auto=np.ones((2, 3)))
    assert load(tmp_path).cz.shape == (6, 4, 3)
