"""The figures of the general model draw the numbers that they claim to."""

import numpy as np
import pytest
from made_up import made_up_result
from made_up_general import complete_result, general_result
from matplotlib.figure import Figure

from sczbayes import InputError, fit, plots
from sczbayes.estimators.ratio import ratio_points
from sczbayes.plots._panels import Panels, Pen
from sczbayes.plots.pairs import pair_means
from sczbayes.results.record import flat_draws


@pytest.fixture
def ax():
    return Figure((9.6, 5)).add_subplot()


def drawn(ax, label):
    """(n, 2) the finite points of the line with this label."""
    (points,) = (line.get_xydata() for line in ax.lines if line.get_label() == label)
    return points[np.isfinite(points).all(axis=1)]


def outlines(ax, label):
    (handle,) = (handle for handle in ax.get_legend().legend_handles if handle.get_label() == label)
    (bands,) = (c for c in ax.collections if np.allclose(c.get_facecolor(), handle.get_facecolor()))
    return [path.vertices for path in bands.get_paths()]


def test_the_budget_stacks_to_each_error_in_shares_of_its_variance(general, ax):
    summary, sources = general.summary, plots.error_budget(general, ax).collections
    heights = np.array([[np.ptp(path.vertices[:, 1]) for path in source.get_paths()] for source in sources])
    np.testing.assert_allclose(heights.sum(axis=0), summary["mean_z_error"])
    np.testing.assert_allclose(heights[:, 0] / heights[:, 0].sum(), np.array([16, 9, 1, 4, 0.25]) / 30.25)


def test_a_bin_shows_colours_clustering_both_and_where_spectra_end(general, ax):
    plots.nz_by_bin(general, ax, tomo_bins=[2])
    groups = {"both": "posterior", "colours alone": "colours_alone", "clustering alone": "clustering_alone"}
    for label, group in groups.items():
        curve = drawn(ax, label)[1:-1, 1].reshape(32, -1)
        np.testing.assert_allclose(curve.mean(axis=1), flat_draws(general, "nz", group)[..., 1].mean(0))
        assert np.abs(np.diff(curve.ravel())).max() < 0.5 * np.abs(np.diff(curve.mean(axis=1))).max()
    gaps = [(outline[:, 0].min(), outline[:, 0].max()) for outline in outlines(ax, "no spectra")]
    np.testing.assert_allclose(gaps, [(0, 0.2), (1.4, 1.6)])


def test_the_ratio_estimators_negative_points_stay_negative(general, ax):
    plots.nz_by_bin(general, ax, tomo_bins=[1])
    shown = np.vstack([drawn(ax, "ratio: galaxies"), drawn(ax, "ratio: quasars")])
    ratio = ratio_points(general.survey)
    np.testing.assert_allclose(shown, np.c_[ratio.z, ratio.nz[:, 0]])
    assert ax.get_ylim()[0] < shown[:, 1].min() < 0


def test_a_result_of_the_ratio_method_is_drawn_with_its_own_options(general, ax):
    plots.nz_by_bin(fit(general.survey, method="ratio", bias_correction="none"), ax, tomo_bins=[2])
    expected = ratio_points(general.survey, bias_correction="none").nz[:16, 1]
    np.testing.assert_allclose(drawn(ax, "ratio: galaxies")[:, 1], expected)
    assert not np.allclose(expected, ratio_points(general.survey).nz[:16, 1])


def test_each_pair_is_split_into_clustering_and_lensing(general, ax):
    plots.pairs_by_redshift(general, ax, probe="cz", photo_bins=[1])
    z, lensing = drawn(ax, "lensing")[:16].T
    np.testing.assert_allclose(z, general.survey.spec_edges[:16].mean(axis=1))
    assert np.ptp(lensing[z > 0.43] / (z[z > 0.43] - 0.425)) < 1e-12  # as it was planted
    parts = drawn(ax, "clustering") + drawn(ax, "lensing")
    np.testing.assert_allclose(parts[:, 1], drawn(ax, "model")[:, 1])
    assert (len(drawn(ax, "galaxies")), len(drawn(ax, "quasars"))) == (16, 4)


def test_the_errors_of_pair_means_match_their_scatter():
    means = pair_means(general_result(20), "cz")
    assert np.std((means.data - means.model) / means.error) == pytest.approx(1, abs=0.12)


def test_errors_that_all_scales_share_do_not_average_down():
    shared = np.broadcast_to(1e-6 * (np.ones((8, 8)) + 1e-6 * np.eye(8)), (4, 4, 8, 8))
    means = pair_means(made_up_result(probes="cz", cz_covariance=shared), "cz")
    np.testing.assert_allclose(means.error, 1e-3, rtol=1e-5)


def test_slopes_are_drawn_on_their_prior(ax):
    result = general_result()
    for name in ("photo_bias", "photo_slopes", "spec_bias"):
        del result.tree["posterior"][name]
    plots.bias_and_slopes(result, ax)
    prior, fitted = (flat_draws(result, "spec_slopes", group) for group in ("prior", "posterior"))
    boxes = [np.unique(outline[:, 1]) for outline in outlines(ax, "prior, 68%")]
    np.testing.assert_allclose(boxes, np.quantile(prior, [0.16, 0.84], axis=0).T)
    (medians,) = (line.get_ydata() for line in ax.lines if line.get_marker() == "o")
    np.testing.assert_allclose(medians[:-1], np.median(fitted, axis=0))


def test_panels_place_points_by_their_own_ranges(ax):
    panels = Panels(ax, ["first", "second"], (0, 2), [(0, 10), (-1, 1)])
    panels.line(0, [0, 1, 2], [0, 5, 10], Pen("red", "first"))
    panels.line(1, [0, 1, 2], [-1, 0, 1], Pen("red", "second"))
    panels.finish("x", "y")
    np.testing.assert_allclose(drawn(ax, "second") - drawn(ax, "first"), [(ax.get_xlim()[1] / 2, 0)] * 3)
    label = next(text for text in ax.texts if text.get_text() == "10")
    assert label.get_position()[1] == pytest.approx(drawn(ax, "first")[-1, 1])


@pytest.mark.parametrize("name", ["error_budget", "bias_and_slopes", "term_trace", "imaging", "predictive"])
def test_a_plot_of_what_a_result_lacks_says_so(result, name):
    with pytest.raises(InputError, match=name):
        getattr(plots, name)(result)


@pytest.mark.parametrize(
    ("sample", "quantity", "limits"),
    [
        ("source", "mean_z", {"Rubin sources": 0.001, "Euclid sources": 0.002}),
        ("source", "sigma_z", {"Rubin sources": 0.003}),
        ("lens", "mean_z", {"Rubin lenses": 0.003}),
        ("lens", "sigma_z", {"Rubin lenses": 0.03}),
        (None, "sigma_z", {"Rubin sources": 0.003, "Rubin lenses": 0.03}),
    ],
)
def test_the_budget_has_the_requirements_of_its_sample(ax, sample, quantity, limits):
    result = general_result(sample=sample, summary={"sigma_z_error": [0.02] * 4})
    plots.error_budget(result, ax, quantity=quantity)
    assert [line.get_label() for line in ax.lines] == list(limits)
    for name, limit in limits.items():
        np.testing.assert_allclose(drawn(ax, name)[::2, 1], limit * (1 + np.array(result.summary["mean_z"])))


def test_a_requirement_far_above_the_errors_does_not_flatten_them(ax):
    plots.error_budget(
        general_result(sample="lens", summary={"sigma_z_error": [0.002] * 4}), ax, quantity="sigma_z"
    )
    assert ax.get_ylim()[1] < 0.003 and ax.lines[0].get_label() == "Rubin lenses ↑"


def test_the_predictive_plot_is_in_units_of_the_errors(ax):
    plots.predictive(complete_result(), ax)
    pulls = np.vstack([drawn(ax, label) for label in ("SC", "CZ", "reference with itself")])[:, 1]
    np.testing.assert_allclose(pulls, np.linspace(-1, 3, 30), atol=0.3)
    heights = [np.median(np.abs(band.get_paths()[0].vertices[:, 1])) for band in ax.collections]
    assert heights == pytest.approx([1.96, 1], abs=0.15)


def test_the_imaging_share_is_drawn_in_per_cent_against_scale(ax):
    shares = np.broadcast_to([[0.01, 0.05]], (2, 60, 1, 2))
    variables = {"imaging": (("photo_bin", "band"), shares)}
    with pytest.raises(InputError, match="no imaging term"):  # it is a site of the user's own
        plots.imaging(general_result(1, variables=variables), ax)
    result = general_result(1, variables=variables, summary={"term_sites": []})
    result.tree["bands"] = complete_result().tree["bands"]
    plots.imaging(result, ax)
    np.testing.assert_allclose(
        drawn(ax, "median"), np.c_[60 * result.survey.sc_scales.centres[[1, 4]], [1, 5]]
    )


def test_redshifts_that_no_data_reach_are_marked(ax):
    plots.nz_by_bin(complete_result(), ax, tomo_bins=[1])
    assert np.unique(outlines(ax, "no data reach")[0][:, 0]).tolist() == [1.4, 1.6]


def test_what_a_cut_of_scales_removed_is_not_drawn_as_missing():
    whole = made_up_result(masked=True)
    result = type(whole)(whole.tree, whole.survey.select(scales="4.3-91 Mpc"))
    cut = result.survey.cz_cut
    row = int(cut.any(axis=(1, 2)).argmax())
    model = plots.correlations(result, Figure().add_subplot(), probe="cz", pairs=[(row + 1, 2)]).lines[1]
    np.testing.assert_array_equal(np.isnan(model.get_ydata()), cut[row, 1])
