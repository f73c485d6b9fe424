import csv
import json
import shutil
import subprocess

import numpy as np
import pytest
from made_up import made_up_result
from made_up_general import GALAXIES, QUASARS, general_result
from surveys import small_survey

import sczbayes
from sczbayes import InputError, Result
from sczbayes.cli import main
from sczbayes.comparisons import compare, refits, robustness
from sczbayes.comparisons.variants import GROUPS
from sczbayes.fitting.recipe import load_recipe
from sczbayes.outputs.posterior_file import write_posterior
from sczbayes.results.record import flat_draws

QUICK = {"method": "mu", "draws": 8, "iterations": 20}


@pytest.fixture
def no_figure(monkeypatch):
    monkeypatch.setattr("sczbayes.comparisons.figure.comparison_png", lambda *_: b"\x89PNG")


@pytest.fixture(scope="module")
def cut_fit(small):
    return sczbayes.fit(small, model="paper", scales="0.12- deg")  # as many bands as without the cut


def altered(result, **summary):
    tree = result.tree.copy()
    tree.attrs["summary"] = json.dumps(result.summary | summary)
    return Result(tree, result.survey)


def test_a_cut_shifts_the_means_by_less_than_the_errors_in_quadrature(small_fit, cut_fit, tmp_path):
    for name, result in (("all", small_fit), ("cut", cut_fit)):
        write_posterior(result.tree, result.survey, tmp_path / name / "fit" / "posterior.nc")
    assert (
        main(["compare", f"{tmp_path}/all/fit", f"{tmp_path}/cut/fit/posterior.nc", "-o", str(tmp_path)]) == 0
    )
    summary = json.loads((tmp_path / "comparison.json").read_text())
    base, cut = summary["fits"]
    assert max(cut["sigma"]) < 3.5 and (base["name"], cut["name"]) == ("all/fit", "cut/fit")
    assert base["shift"] == [0] * 4 and base["trusted"] and cut["sigma_z"] == cut_fit.summary["sigma_z"]
    np.testing.assert_allclose(cut["shift"], np.subtract(cut_fit.summary["mean_z"], base["mean_z"]))
    # The difference of the variances, to within its own Monte Carlo noise.
    kept, lost = (
        np.divide(errors, cut["mean_z_error"]) ** 2 for errors in (base["mean_z_error"], cut["shift_error"])
    )
    assert np.mean(kept + lost) == pytest.approx(1, abs=0.25) and lost.max() < 0.8
    rows = list(csv.DictReader((tmp_path / "comparison.csv").read_text().splitlines()))
    assert [float(row["shift_error"]) for row in rows[4:]] == cut["shift_error"]
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")
    assert f"{cut['shift'][0]:+.4f}" in (tmp_path / "comparison.html").read_text()


def test_the_stored_response_predicts_how_a_change_of_the_data_moves_the_means(small, small_fit):
    change = np.zeros_like(small.cz)
    change[[0, 2], [1, 1]] = np.outer([-1, 1], 0.1 * small.cz[1, 1])
    moved = sczbayes.fit(small.replace(cz=small.cz + change), model="paper")
    group = small_fit.tree["response"]
    response = group["mean_z"].mean("batch").values.reshape(4, *group["kept"].shape)
    predicted = np.einsum("tpb,pbd,pd->t", response[:, 10:], group["weights"][10:], change.reshape(16, -1))
    shift = flat_draws(moved, "mean_z").mean(0) - small_fit.summary["mean_z"]
    assert shift[1] > 2 * small_fit.summary["mean_z_error"][1]
    assert predicted[1] == pytest.approx(shift[1], rel=0.25)
    assert "different measurements" in compare([small_fit, moved]).summary["fits"][1]["no_shift_error"]


def test_another_seed_shifts_the_means_only_by_the_noise_of_the_draws(small, small_fit):
    base, other = compare([small_fit, sczbayes.fit(small, model="paper", seed=1)]).summary["fits"]
    expected = np.sqrt(2 / small_fit.summary["min_ess_mean_z"]) * np.array(base["mean_z_error"])
    assert other["consistent"] and np.all(np.abs(np.log(other["shift_error"] / expected)) < np.log(2))


def test_a_fault_at_small_scales_is_inconsistent(small, cut_fit):
    cz = small.cz.copy()
    cz[2, 1, 0] += 0.4 * cz[1, 1, 0]
    comparison = compare({"all": sczbayes.fit(small.replace(cz=cz), model="paper"), "cut": cut_fit})
    assert comparison.summary["fits"][1]["no_shift_error"] is None
    assert comparison.consistent is False and "DISAGREE: 'cut' moves bin 2" in repr(comparison)


def test_it_says_why_a_shift_has_no_error(small, small_fit):
    def without(group):
        return Result(small_fit.tree.drop_nodes(group), small)

    fits = {"base": small_fit, "mu": sczbayes.fit(small, **QUICK), "old": without("response")}
    summary = compare(fits | {"quick": without("sample_stats")}).summary
    for fit, reason in zip(
        summary["fits"][1:], ("point estimate", "earlier release", "preview"), strict=True
    ):
        assert fit["shift_error"] == [None] * 4 and reason in fit["no_shift_error"]
        assert sum(reason in warning for warning in summary["warnings"]) == 1


def test_without_an_error_only_a_shift_beyond_both_errors_is_inconsistent(result):
    error, mean = (np.array(result.summary[key]) for key in ("mean_z_error", "mean_z"))
    near, far = (altered(result, mean_z=(mean + sigma * error).tolist()) for sigma in (3.5, 5))
    assert compare([result, near]).consistent and not compare([result, near, far]).consistent
    assert "lenient" in compare([result, near]).summary["verdict"]


def test_names_stay_text(result, tmp_path):
    names = ["=1+1", "<script>$x^$", "[a]_b & 100%", "*Müller\n"]
    compare(dict.fromkeys(names, result), tmp_path)
    assert "<script>" not in (tmp_path / "comparison.html").read_text()
    assert (tmp_path / "comparison.csv").read_text().splitlines()[1].startswith("'=1+1,")
    assert r"{[a]\_b \& 100\%}" in (tmp_path / "comparison.tex").read_text()
    if shutil.which("pdflatex"):
        document = r"\documentclass{article}\begin{document}\input{comparison.tex}\end{document}"
        subprocess.run(["pdflatex", "-halt-on-error", document], cwd=tmp_path, check=True, input=b"")


def test_bad_comparisons_are_refused(result, tmp_path):
    for fits, message in [
        ([result], "two or more"),
        ("folder", "two or more"),
        ([result, 3], "not int"),
        ([result, tmp_path], "no such file"),
        ({"a": result, "b": made_up_result()}, "'b' reports other tomographic bins"),
    ]:
        with pytest.raises(InputError, match=message):
            compare(fits, tmp_path / "out")
    with pytest.raises(InputError, match="Did you mean 'scales'"):
        robustness(small_survey(), tmp_path / "out", only="probes, scale")
    assert not (tmp_path / "out").exists()


def variants_of(result, model="default"):
    settings = result.settings | {"recipe": load_recipe(model), "bands": 2}
    result.tree.attrs["settings"] = json.dumps(settings)
    return {one.name: one for make in GROUPS.values() for one in make(result.survey, result)}


def test_each_variant_changes_what_it_says():
    base = general_result(references=(GALAXIES, QUASARS), colours=True)
    variants, recipe = variants_of(base), load_recipe("default")
    assert variants[f"without reference {GALAXIES['name']}"].survey.reference_names == (QUASARS["name"],)
    centres = base.survey.sc_scales.centres
    small, large = (variants[f"without {end} scales"].survey.sc_scales.centres for end in ("small", "large"))
    assert small[0] > centres[0] and small[-1] == centres[-1] and large[-1] < centres[-1]
    for name, section, key in [
        ("colours", "scatter", "colours"),
        ("lensing", "magnification", "enabled"),
        ("imaging", "imaging", "enabled"),
    ]:
        changed = load_recipe(variants[f"without {name}"].keywords["model"])
        assert changed == recipe | {section: recipe[section] | {key: False}} != recipe
    offsets = [
        variants[f"{name} prior"].keywords["model"]["scatter"]["offset"] for name in ("tighter", "looser")
    ]
    assert offsets[0] < recipe["scatter"]["offset"] < offsets[1]
    assert {"SC alone", "CZ alone", "full covariance", "diagonal covariance"} < variants.keys()


def test_what_does_not_apply_is_left_out():
    assert [*variants_of(general_result(references=()), "paper")] == [
        *("without small scales", "without large scales", "looser prior", "tighter prior"),
        *("full covariance", "diagonal covariance"),
    ]
    multipoles = variants_of(general_result(references=(), sc_scales={"ell": [100, 200, 400]}))
    assert multipoles["without small scales"].survey.ell.tolist() == [100, 200]
    lone = general_result()
    low, high = (variants_of(lone)[f"without {end}-z spectra"].survey.spec_edges for end in ("low", "high"))
    assert low.min() > high.min() == lone.survey.spec_edges.min() and low.max() > high.max()


def test_a_run_resumes_and_redoes_only_what_changed_or_is_damaged(
    small, tmp_path, monkeypatch, no_figure, capsys
):
    def counted(survey, **keywords):
        fitted.append(keywords.get("probes"))
        if keywords.get("probes") == stop:
            raise KeyboardInterrupt
        if keywords.get("probes") == refused:
            raise InputError("no good")
        return sczbayes.fit(survey, **keywords)

    def run(survey=small, **changes):
        fitted.clear()
        return robustness(survey, tmp_path, only="probes", progress=True, **QUICK | changes)

    monkeypatch.setattr(refits, "fit", counted)
    fitted, stop, refused = [], "cz", "none"
    with pytest.raises(KeyboardInterrupt):
        run()
    stop = "none"
    first = run()
    assert fitted == ["cz"] and "Fit 2 of 3: SC alone, done before" in capsys.readouterr().err
    (tmp_path / "fits/sc-alone/posterior.nc").write_bytes(b"damaged")
    assert run().summary == first.summary and fitted == ["sc"]
    assert run(small_survey(1)).summary != first.summary and fitted == [None, "sc", "cz"]
    refused = "sc"
    assert run(small_survey(1), seed=1).summary["skipped"] == {"SC alone": "no good"} and len(fitted) == 3
