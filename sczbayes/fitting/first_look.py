"""What is plainly wrong with a survey, as far as its mode shows. The user need not wait for the chains."""

from typing import NamedTuple

import numpy as np

from ..data.misfit import shot_noise
from ..diagnostics.checks import Check
from ..diagnostics.signal import Signal
from .problem import Problem

# Chi2 for each point: no sampling mends the first, nor the second where the input is known to be at fault.
HOPELESS, HOPELESS_WITH_CAUSE = 2.0, 1.2


class FirstLook(NamedTuple):
    signal: Check
    causes: list[str]  # warnings that name faults of the input
    chi2: float  # of the banded data at the mode
    n_points: int

    @classmethod
    def at(cls, problem: Problem) -> "FirstLook":
        survey, target = problem.data.survey, problem.target
        chi2 = target.likelihood.chi2(target.points(problem.modes[:1]).prediction)[0]
        signal = Signal(survey, problem.inputs.matter)
        look = cls(signal.detection(), signal.wrong_units(), float(chi2), len(target.likelihood.data))
        if chi2 > look._limit(HOPELESS_WITH_CAUSE):
            look.causes.extend(shot_noise(survey))
        return look

    @property
    def hopeless_chi2(self) -> float:
        """Chains that stay above it are not worth a long run."""
        return self._limit(HOPELESS_WITH_CAUSE if self.causes else HOPELESS) if self.signal["passed"] else 0.0

    @property
    def alarm(self) -> str:
        """What to tell the user before sampling; empty if nothing."""
        sentences = [self.signal["message"]] * (not self.signal["passed"]) + self.causes
        if self.chi2 > self._limit(HOPELESS_WITH_CAUSE if sentences else HOPELESS):
            unknown = "Check the units, the order of the bins and of the axes, and the size of the errors."
            misfit = (
                f"The first fit misses the data by far (chi2 = {self.chi2:.0f} for {self.n_points} points)."
            )
            sentences = [misfit, *(sentences or [unknown])]
        return " ".join(sentences)

    def _limit(self, factor: float) -> float:
        return factor * self.n_points + 5 * np.sqrt(2 * self.n_points) + 10
