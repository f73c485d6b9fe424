"""Several references, their own slices and scales, and one number a pair, from keywords and from a file."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input_cases import blocks_of
from numpy.testing import assert_allclose, assert_array_equal
from published import COSMOLOGY, N_PHOTO, Z_EDGES, assert_same_survey, everything, load_document, reference

from sczbayes import InputError, Survey
from sczbayes.common.survey_keys import Cz, ScaleKeys
from sczbayes.survey.scales import Scales

CZ_KEYS, SCALE_KEYS = Cz.keyword_of(), ScaleKeys.keys()
BINS = {"z_edges": Z_EDGES, "photo_bins": N_PHOTO}
ONES = np.ones((4, N_PHOTO))


@pytest.fixture(params=["keywords", "file"])
def build(request, tmp_path):
    """A survey from one table of the keys of [cz], or from a list of them."""

    def from_keywords(cz, **top):
        if isinstance(cz, list):
            return Survey(**BINS | top, references=cz)
        scales = {key: cz[key] for key in SCALE_KEYS if key in cz} or None
        return Survey(**BINS | top, cz_scales=scales, **{CZ_KEYS[k]: cz[k] for k in cz.keys() & CZ_KEYS})

    def from_file(cz, **top):
        return load_document(tmp_path, BINS | top | {"cz": cz})

    return from_keywords if request.param == "keywords" else from_file


def test_references_are_laid_end_to_end(build):
    galaxies, quasars = everything()["references"]
    survey = build([galaxies, quasars], area_deg2=1000)
    assert survey.reference_names == ("lrg", "qso") and survey.spec_sample.tolist() == [0] * 2 + [1] * 5
    assert survey.spec_labels[:3] == ("lrg 1", "lrg 2", "qso 1") and survey.shells == (1, 3, 2, 3, 3, 4, 4)
    assert_array_equal(survey.cz[:2], galaxies["data"])
    assert_array_equal(survey.cz[2:, :, 0], quasars["data"])
    assert np.isnan(survey.cz[2:, :, 1:]).all() and survey.real_points("cz").sum() == 2 * 3 * 3 + 5 * 3
    assert not any("Masked" in note for note in survey.notes)
    assert_allclose(survey.cz_error[:2], galaxies["error"])
    assert_allclose(survey.cz_error[2:, :, 0], 0.012**0.5)
    joint = survey.covariance.reshape(survey.cz.shape * 2)
    assert_allclose(joint[2:, 1, 0, 2:, 1, 0], quasars["covariance_by_bin"][1])
    assert not joint[2:, 0, :, 2:, 1].any() and not joint[:2, :, :, 2:].any()
    assert_array_equal(survey.spec_bias, [np.nan, np.nan, *quasars["bias"]])
    assert_array_equal(survey.spec_slopes, [1.5, 2] + [0.5] * 5)
    assert_array_equal(survey.spec_slope_error, [0.15] * 2 + [0.3] * 5)
    assert_array_equal(survey.spec_areas, [300] * 2 + [200] * 5)
    assert_array_equal(survey.spec_counts, [100, 200, 10, 20, 30, 40, 50])
    assert_array_equal(survey.spec_normalised, [False] * 2 + [True] * 5)
    assert_array_equal(survey.spec_auto[1, 1], galaxies["spec_auto"][1])
    assert_allclose(survey.cz_scales[0].low * 60, [1, 2, 4])
    assert survey.cz_scales[0].weight_power == 0 and survey.theta is None and not survey.shared_scales


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(1, 3), st.integers(2, 5), st.sampled_from(["error", "covariance"]))
def test_a_reference_split_in_two_holds_the_same_numbers(cut, d, form):
    table = reference("all", 4, d, shells=np.arange(1, 5), spec_auto=np.arange(4.0 * d).reshape(4, d) + 1)
    if form == "covariance":
        table[form] = blocks_of(table.pop("error"))
    halves = [
        {key: value[rows] for key, value in table.items()} | {"name": name}
        for name, rows in (("near", slice(cut)), ("far", slice(cut, None)))
    ]
    whole, split = (Survey(**BINS, theta=np.arange(d) + 1, references=parts) for parts in ([table], halves))
    assert_same_survey(split, whole, ignoring=("spec_sample", "reference_names", "cz_scales"))
    assert split.shared_scales and split.slices_are_shells
    assert_same_survey(
        split.select(spec_bins=range(cut + 1, 5)), Survey(**BINS, theta=whole.theta, references=halves[1:])
    )


def test_slices_need_not_be_shells(build):
    survey = build(reference("a", 3, None, z_edges=[[0.25, 0.35], [0.3, 0.7], [0.800001, 1.0]]))
    assert survey.shells == (1, 2, 4) and not survey.slices_are_shells
    assert survey.spec_edges[2].tolist() == [0.8, 1.0] and survey.spec_numbers.tolist() == [1, 2, 3]
    exact = build(reference("a", 2, None, z_edges=np.float32([0.4, 0.6, 0.8])))
    assert exact.slices_are_shells and exact.spec_numbers.tolist() == [2, 3]


def test_bins_without_edges_take_their_centres_from_the_data(build):
    peaks = np.eye(4)[:, [3, 0, 1]]
    survey = build({"data": peaks, "error": ONES / 100})
    assert survey.photo_edges is None and survey.n_photo == 3
    assert_allclose(survey.photo_mid, [0.9, 0.3, 0.5], atol=1e-6)
    assert_allclose(survey.photo_width, 0.2, atol=1e-6)
    with_colours = survey.replace(P_samples=[peaks[:, ::-1]] * 2)
    assert_allclose(with_colours.photo_mid, [0.5, 0.3, 0.9], atol=1e-6)


@pytest.mark.parametrize("shape, scales", [((4,), {}), ((4, 1), {}), ((4, 2), {"ell": [10, 20]})])
def test_a_single_bin_may_leave_out_its_axis(shape, scales, build):
    data = np.arange(1.0, 1 + np.prod(shape)).reshape(shape)
    survey = build({"data": data, "error": data / 10, **scales}, photo_bins=1)
    assert_array_equal(survey.cz, data.reshape(4, 1, -1))


@pytest.mark.parametrize(
    "keys, kind, centres, high",
    [
        ({"theta": [6, 60], "theta_unit": "arcmin"}, "theta", [0.1, 1], None),
        ({"theta_edges": [1, 4, 16], "theta_unit": "deg"}, "theta", [2, 8], [4, 16]),
        ({"ell": [15, 40], "ell_edges": [[10, 20], [30, 60]]}, "ell", [15, 40], [20, 60]),
        ({"ell_edges": [10, 20, 40]}, "ell", [15, 30], [20, 40]),
        ({"r": [1, 2], "r_unit": "Mpc"}, "comoving", [1, 2], None),
        ({"r_edges": [0.68, 2.72, 10.88], "r_unit": "Mpc/h"}, "comoving", [2, 8], [4, 16]),
    ],
)
def test_every_way_to_state_scales(keys, kind, centres, high, build):
    [scales] = build(reference("a", 4, 2, **keys)).cz_scales
    assert scales.kind == kind
    assert_allclose(scales.centres, centres)
    assert high is None or np.allclose(scales.high, high)


def test_separations_follow_the_surveys_h():
    table = reference("a", 4, None, r_edges=[1, 2], r_unit="Mpc/h")
    survey = Survey(**BINS, references=[table], cosmology=COSMOLOGY | {"h": 0.5})
    assert (survey.cz_scales[0].low, survey.cz_scales[0].high) == (2, 4)


@settings(derandomize=True, deadline=None)
@given(st.floats(0.01, 1), st.floats(1.1, 2), st.integers(3, 7), st.booleans())
def test_edges_are_recovered_from_evenly_spaced_centres(first, step, n, in_log):
    edges = first * step ** np.arange(n + 1) if in_log else first + step * np.arange(1, n + 2)
    centres = np.sqrt(edges[1:] * edges[:-1]) if in_log else (edges[1:] + edges[:-1]) / 2
    scales = Scales("theta", centres)
    assert_allclose(np.r_[scales.low, scales.high[-1]], edges)


def test_each_probe_keeps_its_own_scales_when_the_other_is_dropped():
    keywords = everything()
    survey = Survey(**keywords)
    sc, cz = survey.select("sc"), survey.select("cz", spec_bins=[1])
    assert sc.ell.tolist() == [75, 125, 175, 225] and sc.covariance.shape == (24, 24)
    assert_array_equal(cz.cz, keywords["references"][0]["data"][:1])
    assert_allclose(np.diag(cz.covariance), keywords["references"][0]["error"][0].ravel() ** 2)
    assert_allclose(cz.theta * 60, np.sqrt([2, 8, 32]))
    assert (cz.reference_names, cz.spec_areas.tolist()) == (("lrg",), [300])


@pytest.mark.parametrize(
    "cz, field, key, cause",
    [
        ({"data": ONES, "covariance": ONES}, "cz_covariance", "covariance", "ambiguous"),
        (
            {"data": ONES, "covariance": np.ones((3, 4, 4))},
            "cz_covariance",
            "covariance",
            "covariance_by_bin",
        ),
        ({"data": ONES, "ell": [1, 2, 3]}, "cz", "data", "one number a pair, but 3 scales"),
        ({"data": np.ones((5, 3))}, "cz", "data", "own slices"),
        ({"data": ONES, "z_edges": [0.2, 0.4, 0.6]}, "cz", "data", r"expected shape \(2, 3\)"),
        ({"data": ONES, "z_edges": [1, 2, 3, 4, 5]}, "spec_edges", "z_edges", "outside the shells"),
        ({"data": ONES[:2], "z_edges": [[0.2, 0.3]] * 2}, "spec_edges", "z_edges", "same slice twice"),
        ({"data": ONES[:1], "z_edges": [0.2, 0.3], "shells": [2]}, "shells", "shells", "Keep one"),
        ({"data": ONES, "bias_error": 2}, "spec_bias_error", "bias_error", "belongs to is missing"),
        ({"data": ONES, "bias": [1, 2], "bias_error": 0}, "spec_bias", "bias", "one per row"),
        ({"data": ONES, "bias": -1, "bias_error": 0}, "spec_bias", "bias", "negative"),
        ({"data": ONES, "normalised": 1}, "spec_normalised", "normalised", "true or false"),
        ({"data": ONES, "order": "photo, spec"}, "cz_order", "order", "no matrix"),
        ({"data": ONES, "matrix": np.eye(12), "order": "photo"}, "cz_order", "order", "each axis once"),
        ({"data": ONES, "matrix": np.eye(11)}, "cz_matrix", "matrix", r"\(12, 12\)"),
        ({"data": ONES.T, "matrix": np.eye(12)}, "cz_matrix", "matrix", "order of this matrix is in doubt"),
        (
            {"data": np.ones((4, 3, 2)), "covariance_by_bin": np.ones((3, 4, 4))},
            *("cz_covariance_by_bin", "covariance_by_bin", "one number a pair"),
        ),
    ],
)
def test_doubtful_shapes_name_their_key(cz, field, key, cause, tmp_path):
    keywords = {CZ_KEYS[name]: cz[name] for name in cz.keys() & CZ_KEYS}
    with pytest.raises(InputError, match=f"^{field}: .*{cause}"):
        Survey(**BINS, **keywords, cz_scales={"ell": cz["ell"]} if "ell" in cz else None)
    with pytest.raises(InputError, match=rf"survey.toml: \[cz\] {key}\b.*{cause}"):
        load_document(tmp_path, BINS | {"cz": cz})
    with pytest.raises(InputError, match=rf"survey.toml: \[\[cz\]\] qso {key}\b.*{cause}"):
        load_document(tmp_path, BINS | {"cz": [{"data": ONES}, cz | {"name": "qso"}]})


@pytest.mark.parametrize(
    "cz, message",
    [
        ([reference("a", 2, 2), reference("a", 2, 2)], "distinct name"),
        ([reference("a", 2, 2), reference("b", 2, 2, error=None)], "b: it has 0 forms of error"),
        ([reference("a", 2, 2), reference("b", 2, 2, data=None)], "b: it has no data"),
        ([reference("a", 2, 2), reference("b", 2, 2, spec_counts=[1, 2])], "spec_counts: only some"),
        ([reference("a", 2, 2, slops=1)], "'slops'.*'slopes'"),
        (reference("a", 2, None, r_edges=[1, 2]), "r_unit"),
        (reference("a", 2, 2, ell=[1, 2], r=[1, 2]), "ell and r are both given"),
        (reference("a", 2, 2, ell=[1, 9], ell_edges=[1, 2, 3]), "ell_edges: they do not enclose"),
        (reference("a", 2, None, r_edges=[0, 2], r_unit="Mpc"), "r_edges: the lowest is 0"),
    ],
    ids=range(9),
)
def test_references_and_scales_that_contradict_themselves_are_refused(cz, message, build):
    with pytest.raises(InputError, match=message):
        build(cz)


def test_photo_bins_must_agree_with_photo_edges(build):
    with pytest.raises(InputError, match="photo_bins: 3, but photo_edges makes 2"):
        build({"data": ONES}, photo_edges=[0, 1, 2])


def test_one_of_two_overlapping_references_can_be_dropped():
    survey = Survey(**everything())
    quasars = survey.with_rows(np.flatnonzero(survey.spec_sample == 1))
    assert (quasars.probes, quasars.reference_names, quasars.spec_area_deg2) == ("sc+cz", ("qso",), 200)
    assert_array_equal(quasars.cz, survey.cz[2:])
    assert survey.with_rows([]).probes == "sc"
