import json

import numpy as np
import pytest
from made_up import made_up_result
from made_up_general import ASSUMPTIONS, general_result

from sczbayes.outputs.report import report_html
from sczbayes.outputs.terminal import summary_text
from sczbayes.results.verdict import judge


def test_the_table_holds_the_summary(result):
    text, summary = summary_text(result), result.summary
    rows = [line.split() for line in text.splitlines()[3:6]]
    assert [row[:2] for row in rows] == [["1", "0.6-0.8"], ["2", "0.8-0.9"], ["3", "0.9-1"]]
    for column, key in enumerate(["mean_z", "mean_z_error", "e_z", "e_z_error"], start=2):
        assert [float(row[column]) for row in rows] == pytest.approx(summary[key], abs=5e-5)
    assert rows[0][-1] == "97.0%" and "the given reference" in text
    assert "The fit converged, and the model fits the data." in text and "!" not in text
    assert text.isascii()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"summary": {"converged": False, "max_r_hat": 1.3}}, "NOT CONVERGED (largest R-hat 1.300"),
        ({"summary": {"converged": None, "max_r_hat": np.nan}}, "NOT CONVERGED (largest R-hat n/a"),
        ({"summary": {"good_fit": False, "worst_pairs": ["SC 2-3"]}}, "Worst pairs: SC 2-3."),
        ({"summary": {"good_fit": False}, "method": "mu"}, "BAD FIT"),
        ({"summary": {"checks": {"shell_swap": {"passed": False, "message": ""}}}}, "FAILED: shell swap"),
        ({"errors": False, "method": "mu"}, "NOT TESTED"),
    ],
)
def test_doubtful_errors_never_look_trustworthy(options, words):
    result = made_up_result(**options)
    text, page = summary_text(result), report_html(result, {})
    for shown in (" ".join(text.split()), page):
        assert words in shown and judge(result).headline in shown and "DO NOT TRUST" in shown
        assert "model fits the data" not in shown and "meets the requirement" not in shown
    assert all(line.count("(!)") == 2 for line in text.splitlines()[3:7])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "mu"}, "random runs"),
        ({"summary": {"covariance": "diagonal"}}, "understates"),
        ({"summary": {"error_inflation": 1.5}}, "factor of 1.50"),
    ],
)
def test_known_weak_errors_get_a_caution(options, words):
    verdict = judge(made_up_result(**options))
    assert verdict.level == "caution" and words in verdict.headline


def test_a_preview_is_labelled_as_an_approximation():
    result = made_up_result(summary={"converged": False})
    del result.tree["sample_stats"]
    verdict = judge(result)
    assert "Laplace approximation" in verdict.headline and not verdict.reliable


def test_warnings_and_the_nominal_reference_are_shown():
    text = summary_text(made_up_result(reference_P=None, warnings=["mind \x1b[2J this"]))
    assert "Warning: mind  [2J this" in text and "nominal photo-z mean" in text


def test_a_name_from_a_latin_1_path_can_be_written():
    result = made_up_result(name=b"relev\xe9".decode("utf-8", "surrogateescape"))
    assert b"relev?" in report_html(result, {}).encode() and b"relev" in summary_text(result).encode()


@pytest.mark.parametrize(
    ("options", "trusted"),
    [
        ({}, True),
        ({"summary": {"checks": {"shell_swap": {"passed": None}}}}, True),
        ({"summary": {"checks": {"shell_swap": {"passed": np.False_}}}}, False),
        ({"summary": {"converged": False}}, False),
        ({"summary": {"good_fit": False}}, False),
        ({"summary": {"chi2": np.nan}}, False),
        ({"summary": {"converged": True}, "method": "mu"}, False),
    ],
)
def test_one_flag_says_whether_to_trust_a_fit(options, trusted):
    result = made_up_result(**options)
    stored = json.loads(result.tree.attrs["summary"])
    assert stored.pop("trusted") is trusted
    result.tree.attrs["summary"] = json.dumps(stored)  # as in an older file
    assert result.summary["trusted"] is judge(result).trusted is trusted
    assert (judge(result).level == "good") is trusted


def test_the_terminal_gives_the_budget_the_assumptions_and_the_flag(general):
    text, summary = summary_text(general), general.summary
    header, *rows = text.split("quadrature:\n")[1].split("\n\n")[0].splitlines()
    assert " ".join(header.split()) == "bin noise bias evolution magnification tails shell width total"
    expected = np.transpose([*summary["error_budget"].values(), summary["mean_z_error"]])
    np.testing.assert_allclose(np.loadtxt(rows)[:, 1:], expected, atol=5e-5)
    assert all(sentence in text for sentence in ASSUMPTIONS) and text.isascii()
    assert text.splitlines()[-2] == "Trusted: yes"
    assert "Trusted: NO" in summary_text(general_result(summary={"checks": {"colours": {"passed": False}}}))


def test_bins_without_edges_get_an_offset_only_from_colours():
    assert "e_z" not in summary_text(general_result(edges=False))
    assert "each bin's mean from colours" in summary_text(general_result(edges=False, colours=True))


@pytest.mark.parametrize("banded", [True, False])
def test_a_fit_without_degrees_of_freedom_is_untested_unless_it_misses_even_so(banded):
    checks = {"posterior_predictive": {"passed": banded, "message": ""}}
    result = made_up_result(summary={"good_fit": False, "chi2": 4.0, "dof": 0, "checks": checks})
    text = " ".join(summary_text(result).split())
    assert ("cannot be tested" in text, "BAD FIT" in text) == (banded, not banded)
    assert not judge(result).trusted
