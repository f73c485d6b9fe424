"""What a fit's diagnostics mean, in the words that the terminal, the report and the exports share."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from .record import FitRecord


@dataclass(frozen=True)
class Verdict:
    level: Literal["good", "caution", "bad"]
    headline: str
    findings: dict[str, str]  # topic -> sentence
    faults: tuple[str, ...]  # a few words for each reason why the errors cannot be trusted
    trusted: bool = False  # as in the summary: a point estimate is not, though it may have no fault

    @property
    def reliable(self) -> bool:
        return not self.faults

    @property
    def stamp(self) -> str:
        """A label for figures and files that travel without the report."""
        return f"{' and '.join(self.faults).upper()}: do not trust these errors" if self.faults else ""


def judge(result: FitRecord) -> Verdict:
    summary = result.summary
    checks = summary.get("checks") or {}
    failed = [check_title(name) for name, check in checks.items() if check.get("passed") is False]
    sampled = "sample_stats" in result.tree.children
    findings = {"Convergence": _convergence(summary, sampled), "Goodness of fit": _goodness(summary)}
    if checks:
        skipped = [check_title(name) for name, check in checks.items() if check.get("passed") is None]
        outcome = f"FAILED: {', '.join(failed)}." if failed else f"{len(checks) - len(skipped)} passed."
        findings["Checks"] = outcome + (f" Could not run: {', '.join(skipped)}." if skipped else "")

    faults, reasons = [], []
    converged = summary.get("converged")
    if not sampled and summary["method"] == "bayes":
        faults.append("preview")
        reasons.append("this is a Laplace approximation, not a sampled posterior")
    elif converged is False or (sampled and not converged):
        faults.append("not converged")
        reasons.append("the fit did not converge")
    if summary.get("good_fit") is None or summary.get("chi2") is None:
        faults.append("untested fit")
        lack = "a model" if summary.get("method") == "ratio" else "errors on the data"
        reasons.append(f"without {lack}, the fit cannot be tested")
    elif _nothing_to_test(summary):
        faults.append("untested fit")
        reasons.append("the data leave no degrees of freedom, so the fit cannot be tested")
    elif not summary["good_fit"]:
        faults.append("bad fit")
        reasons.append("the model does not fit the data")
    if checks.get("signal", {}).get("passed") is False:
        faults.append("no signal")
        reasons.append("there is no signal where galaxies should cluster")
    if faults:
        headline = f"DO NOT TRUST THESE ERRORS: {' and '.join(reasons)}."
        return Verdict("bad", headline, findings, tuple(faults))
    if failed:
        headline = (
            f"DO NOT TRUST THESE ERRORS until you have explained the failed checks: {', '.join(failed)}."
        )
        return Verdict("bad", headline, findings, ("failed check",))

    if not sampled:
        reasons.append("the errors are the scatter of random runs, not a sampled posterior")
    if (inflation := summary.get("error_inflation") or 1) > 1:
        reasons.append(f"the data's errors were inflated by a factor of {inflation:.2f}")
    if summary.get("covariance") == "diagonal" or summary.get("diagonal_in_effect"):
        reasons.append("a diagonal covariance understates the errors")
    if reasons:
        return Verdict("caution", f"Use with care: {'; '.join(reasons)}.", findings, (), summary["trusted"])
    headline = "The fit converged, and the model fits the data."
    return Verdict(
        "good",
        headline + (" Read the warnings." if summary["warnings"] else ""),
        findings,
        (),
        summary["trusted"],
    )


def _nothing_to_test(summary: dict[str, Any]) -> bool:
    """Even a model with a parameter for each point can miss them, as its n(z) cannot be negative."""
    banded = (summary.get("checks") or {}).get("posterior_predictive", {})
    return summary.get("dof") == 0 and not summary["good_fit"] and banded.get("passed") is not False


def _convergence(summary: dict[str, Any], sampled: bool) -> str:
    if not sampled:
        if summary.get("converged") is False and summary["method"] != "bayes":
            return "NOT CONVERGED. See the warnings."
        return "no chains were sampled, so R-hat and ESS do not apply."
    r_hat = number(summary.get("max_r_hat"), ".3f")
    if "max_r_hat_mean_z" in summary:
        r_hat = f"{number(summary['max_r_hat_mean_z'], '.3f')} for mean z and {r_hat} overall"
    figures = (
        f"largest R-hat {r_hat}; smallest ESS {number(summary.get('min_ess_mean_z'), '.0f')} for mean z "
        f"and {number(summary.get('min_ess_P'), '.0f')} for P; "
        f"divergences: {number(summary.get('divergences'), '.0f')}"
    )
    if summary.get("converged"):
        return f"converged ({figures})."
    return f"NOT CONVERGED ({figures}). The values may change with more draws."


def _goodness(summary: dict[str, Any]) -> str:
    if summary.get("good_fit") is None or summary.get("chi2") is None:
        return "NOT TESTED, as there is no chi2."
    if _nothing_to_test(summary):
        return "NOT TESTED: the data leave no degrees of freedom, so the fit cannot be tested."
    p_value = summary.get("p_value")
    chance = f"p = {number(p_value, '.2g')}"
    if p_value is not None and not 1e-10 <= p_value <= 0.99:
        chance = "p > 0.99" if p_value > 0.99 else "p < 1e-10"
    figures = (
        f"chi2 {number(summary.get('chi2'), '.1f')} for {number(summary.get('dof'), '.0f')} "
        f"degrees of freedom, {chance}"
    )
    if summary["good_fit"]:
        return f"good ({figures})."
    banded = (summary.get("checks") or {}).get("posterior_predictive", {})
    if banded.get("passed") is False:
        figures += f"; in bands, {number(banded.get('chi2'), '.1f')} for {number(banded.get('dof'), '.0f')}"
    worst = summary.get("worst_pairs")
    return (
        f"BAD FIT ({figures}). The errors assume that the model is right, so the truth may lie far "
        f"outside them.{' Worst pairs: ' + '; '.join(worst[:5]) + '.' if worst else ''}"
    )


def check_title(name: str) -> str:
    return name.replace("sc_cz", "SC-CZ").replace("_", " ")


def number(value: float | None, form: str) -> str:
    return "n/a" if value is None or not math.isfinite(value) else format(value, form)


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
