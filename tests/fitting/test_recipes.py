import re
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from surveys import PAPER_FILE

import sczbayes
from sczbayes import InputError
from sczbayes.cli import main
from sczbayes.estimators.weights import point_weights
from sczbayes.fitting.banding import Banding, observations
from sczbayes.fitting.problem import inputs_of
from sczbayes.fitting.recipe import FOLDER, load_recipe
from sczbayes.model.joint import joint_model
from sczbayes.model.terms import build_terms
from sczbayes.theory import FIDUCIAL, lensing_weights
from sczbayes.theory.paper_equations import predict_cz, predict_sc


def test_recipes_combine_in_order(tmp_path):
    np.save(tmp_path / "P.npy", np.eye(2))
    (tmp_path / "mine.toml").write_text('[scatter]\nP = "P.npy"\nstrength = 7')
    recipe = load_recipe(["centred+magnification", tmp_path / "mine.toml", {"likelihood": {"bands": 3}}])
    assert recipe["scatter"]["form"] == "given" and recipe["scatter"]["strength"] == 7
    assert recipe["scatter"]["P"] == [[1, 0], [0, 1]]
    assert recipe["magnification"]["enabled"] and recipe["likelihood"]["bands"] == 3
    assert load_recipe(recipe) == recipe


@pytest.mark.parametrize("name", sorted({path.stem for path in FOLDER.glob("*.toml")} - {"default"}))
def test_each_recipe_changes_the_model(name):
    assert any(load_recipe([base, name]) != load_recipe(base) for base in ("default", "paper"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--model flat --set scatter.concentration=0", "scatter.concentration: must be a number from"),
        ("--set scatter.concentration=-1", "scatter.concentration"),
        ("--set scatter.concentration=nan", "scatter.concentration"),
        ("--set scatter.concentraton=1", "Did you mean 'concentration'"),
        ("--model magnfication", "Did you mean 'magnification'"),
        ("--model centred", "needs your own P"),
        ("--model centred --set scatter.P=[[1.0]]", "expected shape (shell, photo) = (10, 10), found (1, 1)"),
        ("--model systematic", "outside information"),
        ("--model neighbours --set neighbours.source=measured", "between neighbouring shells"),
        ("--model magnification --set magnification.photo_slopes=[1,2]", "one number or 10"),
        ("--spec-bins 6-1", "spec_bins: cannot read"),
        ("--covariance ful", "Did you mean 'full'"),
        ("--chains 0", "chains"),
        ("--draws 100000000", "the limits are"),
        ("--alpha -1", "alpha"),
        ("--method mu --model flat", "applies to method 'bayes'"),
        ("--iterations 5", "unknown key 'iterations'"),
    ],
)
def test_bad_options_get_one_message(words, message, tmp_path, capsys):
    assert main(["fit", str(PAPER_FILE), "-o", str(tmp_path / "out"), *words.split()]) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_a_survey_past_the_size_limit_is_refused():
    cz = np.ones((60, 50, 1))
    survey = sczbayes.Survey(
        z_edges=np.linspace(0, 2, 61), photo_edges=np.linspace(0, 2, 51), cz=cz, cz_error=cz
    )
    with pytest.raises(InputError, match="limited to 2500 entries"):
        sczbayes.fit(survey)


def test_an_output_path_that_is_a_file_is_refused_before_the_fit(tmp_path, capsys):
    (tmp_path / "taken").write_text("mine")
    assert main(["demo", "-o", str(tmp_path / "taken" / "fit")]) == 2
    assert "cannot write here" in capsys.readouterr().err


def test_a_refusal_imports_nothing_heavy(tmp_path):
    script = f"""import sys, sczbayes.cli
assert sczbayes.cli.main(["fit", {str(PAPER_FILE)!r}, "-o", {str(tmp_path)!r}, "--model", "x"]) == 2
assert not {{"jax", "scipy", "xarray", "matplotlib"}} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", script], check=True)


SWITCHES = [
    {
        "systematic": {"enabled": True, "template": 1e-3, "in_cz": False, "error": 0},
        "scatter": {"colours": False},
    },
    {"magnification": {"enabled": True, "photo_slopes": 2, "spec_slopes": 2, "slope_error": 0}},
    {name: {"enabled": False} for name in ("magnification", "neighbours", "distortions")},
    {"neighbours": {"enabled": True, "source": "measured"}},
    {"neighbours": {"enabled": True, "source": "theory"}, "scatter": {"form": "given", "P": np.eye(4)}},
    {"distortions": {"enabled": True}, "scatter": {"form": "learned"}},
]


@pytest.mark.parametrize("probes", ["sc", "cz", "sc+cz"])
@pytest.mark.parametrize("base", ["default", "paper"])
def test_every_recipe_and_switch_gives_a_finite_density_and_gradient_or_a_refusal(small, base, probes):
    """Without compiling, so that all can be tried. Those left out do not change the terms."""
    shape = (small.theta / 0.3) ** -0.7
    survey = small.replace(
        spec_auto=0.2 * np.eye(4)[..., None] * shape + 1e-3,
        spec_auto_error=np.full((4, 4, 6), 0.003),
        matter=np.tile(0.04 * shape, (4, 1)),
    ).select(probes)
    names = sorted(
        {path.stem for path in FOLDER.glob("*.toml")}
        - {"default", "paper", "preview", "inflate", "outer-shells"}
    )
    finite = []
    for change in (*names, *SWITCHES):
        try:
            recipe = load_recipe([base, change])
            inputs = inputs_of(survey, recipe, seed=0)[0]
            constants = build_terms(inputs), observations(Banding.of(inputs, "auto", ones(survey)).first())
        except InputError as refusal:
            assert re.search(r"(Give|Use|needs) ", str(refusal)), change
            continue
        with jax.enable_x64(True):
            found = slope(constants)
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found)), change
        finite.append(change)
    assert len(finite) >= 8


def slope(constants):
    """The log density near the middle of the prior, and its derivative along a change of every site."""

    def density(x):
        def value(site):
            if site["type"] == "sample" and not site["is_observed"]:
                return site["fn"].mean * (1 + x) if site["name"] == "columns" else site["fn"].mean + x

        return log_density(handlers.substitute(joint_model, substitute_fn=value), constants, {}, {})[0]

    return jax.value_and_grad(density)(0.0)


def ones(survey):
    return point_weights(survey, 1.0, None, None, None)


def test_fixed_priors_have_their_dirichlet_moments(small):
    centre = np.full((4, 4), 0.1) + 0.6 * np.eye(4)
    given = {"scatter": {"P": centre, "strength": 50}}
    for model, mean, total in (
        (["flat", {"scatter": {"concentration": 2}}], 0.25, 8),
        (["centred", given], centre, 50),
    ):
        result = sczbayes.fit(small, model=["paper", model], draws=100)
        prior = result.tree["prior/P"].values[0]
        np.testing.assert_allclose(prior.mean(axis=0), mean + 0 * centre, atol=0.025)
        np.testing.assert_allclose(prior.var(axis=0), mean * (1 - mean) / (total + 1) + 0 * centre, rtol=0.3)
        np.testing.assert_allclose(
            result.posterior["P"].mean(("chain", "draw")), small.reference_P, atol=0.03
        )


def test_all_optional_physics_together_recovers_a_planted_survey(small):
    """The R form with magnification, correlated neighbours, an additive term and an outer shell."""
    edges = np.linspace(0.5, 1.0, 6)
    P = np.vstack([small.reference_P, [0.002, 0.005, 0.03, 0.15]])
    P /= P.sum(axis=0)
    shape = (small.theta / 0.3) ** -0.7
    own = np.hstack([1.5 * P, 2 * np.eye(5)[:, :4]])
    lensed = 4 * lensing_weights(vars(FIDUCIAL), edges, edges[1:] - 0.05).T @ np.hstack([P, np.eye(5)[:, :4]])
    shells = np.eye(5) + 0.15 * (np.eye(5, k=1) + np.eye(5, k=-1))
    w = (0.04 * (own.T @ shells @ own + own.T @ lensed + lensed.T @ own) + 0.004)[:, :, None] * shape
    survey = small.replace(
        sc=w[:4, :4] + small.sc - predict_sc(small.reference_P, np.outer([0.11, 0.1, 0.095, 0.09], shape)),
        cz=w[4:, :4]
        + small.cz
        - predict_cz(small.reference_P, np.outer([0.154, 0.14, 0.133, 0.126], shape), np.arange(4)),
        spec_auto=w[4:, 4:],
        spec_auto_error=np.full((4, 4, 6), 0.003),
        matter=np.tile(0.04 * shape, (4, 1)),
        z_range=None,
        reference_mean_z=(edges[1:] - 0.05) @ P,
    )
    slopes = {"photo_slopes": 3, "spec_slopes": 3, "slope_error": 0.2}
    recipes = [
        "paper+r-method+magnification+neighbours+systematic+preview",
        {"outer_shells": {"above": 1}, "magnification": slopes},
    ]
    result, plain = (sczbayes.fit(survey, model=model).summary for model in (recipes, "paper+preview"))
    assert result["good_fit"] and result["checks"]["shell_independence"]["passed"]
    assert np.all(np.abs(result["e_z"]) < 3 * np.array(result["e_z_error"]))
    assert np.abs(plain["e_z"]).max() > 3 * np.abs(result["e_z"]).max()
    assert plain["checks"]["shell_independence"]["passed"] is False
