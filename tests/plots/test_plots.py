import matplotlib
import numpy as np
import pytest
import xarray as xr
from made_up import made_up_result
from made_up_general import complete_result
from matplotlib.figure import Figure

from sczbayes import InputError, Result, plots
from sczbayes.results.smooth import smooth_nz


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def complete():
    return complete_result()


def with_changed(result, group, **variables):
    tree = result.tree.copy()
    for name, values in variables.items():
        tree[f"{group}/{name}"] = xr.Variable(tree[group][name].dims, values)
    return Result(tree, result.survey)


@pytest.mark.parametrize("name", plots.__all__)
def test_each_plot_draws_on_the_given_axes_and_changes_no_setting(result, complete, ax, name):
    result = result if name == "bias" else complete
    before = dict.copy(matplotlib.rcParams)  # reading it as a mapping would choose a backend
    assert getattr(plots, name)(result, ax=ax) is ax
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
    assert dict.copy(matplotlib.rcParams) == before


def test_a_plot_makes_its_own_axes(result):
    import matplotlib.pyplot as plt

    ax = plots.nz(result)
    assert ax.figure is plt.gcf() and ax.has_data()
    plt.close(ax.figure)


def test_nz_shows_the_bands_and_the_reference(result, ax):
    outer, inner, *_, reference = plots.nz(result, ax, tomo_bins=[2]).collections
    draws = smooth_nz(result).nz[..., 1]
    for band, levels in ((outer, (0.025, 0.975)), (inner, (0.16, 0.84))):
        (outline,) = band.get_paths()
        np.testing.assert_allclose(
            np.unique(outline.vertices[:, 1]), np.unique(np.quantile(draws, levels, 0))
        )
    in_shells = reference.get_segments()[0][1:-1, 1].reshape(4, -1).mean(axis=1)
    np.testing.assert_allclose(in_shells, result.survey.reference_P[:, 2] / 0.1)


@pytest.mark.parametrize("plot", [plots.nz, plots.mean_z, plots.e_z, plots.scattering_errors])
def test_plots_of_a_misfit_say_so(result, plot):
    assert not plot(result, Figure().add_subplot()).texts
    misfit = made_up_result(summary={"good_fit": False})
    assert "BAD FIT" in plot(misfit, Figure().add_subplot()).texts[0].get_text()


def test_the_matrix_has_shells_as_rows(ax):
    result = made_up_result(np.linspace(0.5, 1, 8), [0.5, 0.8, 1])
    image = plots.scattering_matrix(result, ax).images[0]
    assert image.origin == "lower"
    np.testing.assert_allclose(image.get_array(), result.survey.reference_P, atol=0.01)


def test_pairs_are_named_by_shell_and_residuals_are_in_sigma(ax):
    result = made_up_result(probes="cz", shells=[2, 4])
    survey, model = result.survey, result.tree["model_fit"]["cz"].values
    line = plots.residuals(result, ax, pairs=[(4, 3)]).lines[-1]
    np.testing.assert_allclose(line.get_ydata(), ((survey.cz - model) / survey.cz_error)[1, 2])
    with pytest.raises(InputError, match=r"\(3, 3\) was not fitted"):
        plots.correlations(result, ax, pairs=[(3, 3)])
    with pytest.raises(InputError, match="probe"):
        plots.correlations(result, ax, probe="sc")


def test_a_bad_pair_is_shown_and_marked(result, ax):
    chi2, p_value = (result.tree["model_fit"][name].values.copy() for name in ("cz_chi2", "cz_p_value"))
    chi2[0, 3], p_value[0, 3] = 500, 1e-30
    result = with_changed(result, "model_fit", cz_chi2=chi2, cz_p_value=p_value)
    assert plots.pair_chi2(result, ax, probe="cz").collections[0].get_offsets().tolist() == [[4, 1]]
    assert "spec 1 × photo 4" in plots.correlations(result, ax, probe="cz").get_legend_handles_labels()[1]


def test_rank_finds_the_bin_whose_chains_disagree(result, ax):
    mean_z = result.posterior["mean_z"].values.copy()
    mean_z[1, :, 1] += 1
    plots.rank(with_changed(result, "posterior", mean_z=mean_z), ax)
    first, second = (patch.get_data().values - patch.get_data().baseline for patch in ax.patches)
    assert "bin 2" in ax.get_xlabel()
    np.testing.assert_allclose([first, second], [[0.9] * 3 + [0] * 3, [0] * 3 + [0.9] * 3])


def test_energy_quotes_the_bfmi_of_an_autoregressive_chain(ax):
    noise, energy = np.random.default_rng(0).normal(size=(2, 1, 5000))
    for step in range(1, 5000):
        energy[0, step] = 0.75 * energy[0, step - 1] + noise[0, step]
    result = with_changed(made_up_result(chains=1, draws=5000), "sample_stats", energy=energy)
    label = plots.energy(result, ax).get_legend_handles_labels()[1][-1]
    assert float(label.split()[-1]) == pytest.approx(2 * (1 - 0.75), abs=0.05)


def test_bias_recovers_the_planted_value(result, ax):
    curve = plots.bias(result, ax).lines[0]
    assert "SC" in curve.get_label()
    np.testing.assert_allclose(curve.get_ydata(), 2, rtol=0.01)  # the amplitudes are 4 times the matter's


@pytest.mark.parametrize("plot", [plots.energy, plots.prior_posterior])
def test_plots_that_need_a_posterior_say_so(plot):
    with pytest.raises(InputError, match="method='bayes'"):
        plot(made_up_result(method="mu"))
