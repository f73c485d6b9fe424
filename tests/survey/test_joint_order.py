"""A joint matrix in another order than ours is put right if the order is stated, and refused if it is not."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input_cases import ANGLES, BINS, load_from, made_up, survey_of
from numpy.testing import assert_allclose

from sczbayes import InputError, Survey, load
from sczbayes.survey.pair_order import joint_vector

AXES = ("spec", "photo", "scale")
ARRAYS = made_up()
SCALES_OUTERMOST = np.arange(90).reshape(18, 5).T.ravel()  # 6 SC and 12 CZ pairs at 5 angles


def reordered(matrix, rows):
    return matrix[np.ix_(rows, rows)]


@settings(derandomize=True, deadline=None)
@given(st.tuples(*[st.integers(2, 4)] * 3), st.permutations(range(3)), st.booleans())
def test_any_stated_order_gives_the_same_matrix(shape, order, as_text):
    size = np.prod(shape)
    root = np.random.default_rng(0).normal(size=(size, 2 * size))
    theirs = reordered(root @ root.T, np.arange(size).reshape(shape).transpose(order).ravel())
    axes = [AXES[n] for n in order]
    survey = Survey(
        z_edges=np.arange(shape[0] + 1),
        photo_bins=shape[1],
        cz=np.ones(shape),
        cz_matrix=theirs,
        cz_order=", ".join(axes) if as_text else axes,
    )
    assert_allclose(survey.covariance, root @ root.T)
    assert_allclose(survey.replace(n_realisations=1000).covariance, root @ root.T)


@pytest.mark.parametrize(
    "order, rows",
    [
        ("scale, probe, spec, photo", SCALES_OUTERMOST),
        (
            "scale, spec, photo",
            np.r_[np.arange(30).reshape(6, 5).T.flat, 30 + np.arange(60).reshape(12, 5).T.ravel()],
        ),
    ],
)
def test_data_with_scales_first_need_the_order_of_their_matrix(order, rows, tmp_path):
    def document(**keys):
        probes = {probe: {"data": np.moveaxis(ARRAYS[probe], -1, 0)} for probe in ("sc", "cz")}
        return ANGLES | probes | {"covariance": {"matrix": reordered(ARRAYS["covariance"], rows), **keys}}

    with pytest.raises(InputError, match=r"\[covariance\] matrix.*had to be transposed.*order ="):
        load_from(tmp_path, **document())
    survey = load_from(tmp_path, **document(order=order))
    for name in ("sc", "cz", "covariance", "cz_error"):
        assert_allclose(getattr(survey, name), ARRAYS[name])


def test_per_pair_errors_show_the_order():
    with pytest.raises(InputError, match='state order = "scale, probe, spec, photo"'):
        survey_of(
            "sc", "cz", "sc_error", "cz_error", covariance=reordered(ARRAYS["covariance"], SCALES_OUTERMOST)
        )


def noise_like_a_survey(n_spec, n_photo, d, seed):
    """(spec, photo, d) errors that are a product over the axes, as shot noise is, to 5%."""
    rng = np.random.default_rng(seed)
    product = np.einsum("s,p,d->spd", *(rng.uniform(1, 3, n) for n in (n_spec, n_photo)), 0.6 ** np.arange(d))
    return product * np.exp(0.05 * rng.normal(size=product.shape))


@pytest.mark.parametrize("shape, seed", [*itertools.product([(7, 4, 6), (10, 3, 8)], range(3))])
def test_the_diagonal_alone_shows_scales_outermost(shape, seed):
    error = noise_like_a_survey(*shape, seed)
    keywords = {"z_edges": np.arange(shape[0] + 1), "photo_bins": shape[1], "cz": np.ones(shape)}
    with pytest.raises(InputError, match='^covariance: its diagonal fits the order "scale, spec, photo"'):
        Survey(**keywords, covariance=np.diag(np.moveaxis(error, -1, 0).ravel() ** 2))


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 8), st.integers(1, 5), st.integers(1, 8), st.integers(0, 99), st.floats(0, 1))
def test_a_matrix_in_our_order_is_never_refused(n_spec, n_photo, d, seed, roughness):
    error = noise_like_a_survey(n_spec, n_photo, d, seed)
    error *= np.exp(roughness * np.random.default_rng(seed).normal(size=error.shape))
    survey = Survey(
        z_edges=np.arange(n_spec + 1),
        photo_bins=n_photo,
        cz=0 * error + 1,
        covariance=np.diag(error.ravel() ** 2),
    )
    assert_allclose(survey.cz_error, error)


@pytest.mark.parametrize("kind", ["bao", "lrg", "maglim", "source"])
def test_the_order_is_found_on_realistic_surveys(kind, shared):
    sky = load(shared / "skies" / kind / "01").select(spec_bins=range(3, 11))
    error = joint_vector(sky.sc_error, sky.cz_error)
    keywords = {name: getattr(sky, name) for name in ("z_edges", "photo_edges", "sc", "cz", "shells")}
    assert_allclose(Survey(**keywords, covariance=np.diag(error**2)).cz_error, sky.cz_error)
    with pytest.raises(InputError, match='fits the order "scale, probe, spec, photo"'):
        Survey(**keywords, covariance=np.diag(error.reshape(-1, sky.n_scales).T.ravel() ** 2))


def test_a_matrix_for_cz_alone_is_joined_with_the_errors_of_sc():
    survey = survey_of("sc", "cz", "sc_error", cz_matrix=ARRAYS["covariance"][30:, 30:])
    assert_allclose(survey.covariance[30:, 30:], ARRAYS["covariance"][30:, 30:])
    assert_allclose(survey.covariance[:30], np.diag(np.diag(ARRAYS["covariance"]))[:30])


def test_a_joint_matrix_holds_only_the_points_that_each_probe_has():
    variance = np.arange(1.0, 6 * 5 + 12 * 2 + 1)
    survey = Survey(
        **BINS,
        sc=ARRAYS["sc"],
        sc_scales=ANGLES,
        cz=ARRAYS["cz"][..., :2],
        cz_scales={"ell": [10, 20]},
        covariance=np.diag(variance),
        covariance_order="spec, photo, scale",
    )
    assert_allclose(survey.cz_error[..., :2].ravel() ** 2, variance[30:])
    assert_allclose(survey.select("cz").covariance, np.diag(variance[30:]))
