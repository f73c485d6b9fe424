"""Lensing magnification of both samples: each one's density gains 2 (alpha - 1) times its convergence."""

from typing import Self

from ..slopes import Lensing, Slopes, slope_assumptions
from ..state import State
from ..term import Inputs, Source, Stage, Term


class Magnification(Term):
    stage = Stage.LOADINGS
    options = Lensing
    left_out = "There is no lensing magnification."
    source = Source(
        "magnification",
        "magnification",
        "Better number-count slopes would reduce it.",
        ("photo_slopes", "spec_slopes"),
    )

    photo: Slopes
    spec: Slopes

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        if not inputs.options(Lensing).enabled:
            return None
        return cls(Slopes.of(inputs, "photo"), Slopes.of(inputs, "spec"))

    def __call__(self, state: State) -> State:
        state, photo = self.photo.sample(state, "photo")
        state, spec = self.spec.sample(state, "spec")
        return state.replace(loadings=state.loadings._replace(photo_response=photo, spec_response=spec))

    @classmethod
    def assumptions(cls, inputs: Inputs) -> list[str]:
        return slope_assumptions(inputs)
