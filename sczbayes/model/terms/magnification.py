"""Lensing magnification of both samples: each one's density gains 2 (alpha - 1) times its convergence."""

from typing import Self

from ..slopes import Slopes, slope_assumptions
from ..state import State
from ..term import Setting, Term


class Magnification(Term):
    photo: Slopes
    spec: Slopes

    @classmethod
    def of(cls, setting: Setting) -> Self | None:
        if setting.matter is None or not setting.recipe["magnification"]["enabled"]:
            return None
        return cls(Slopes.of(setting, "photo"), Slopes.of(setting, "spec"))

    def __call__(self, state: State) -> State:
        state, photo = self.photo.sample(state, "photo")
        state, spec = self.spec.sample(state, "spec")
        return state.replace(loadings=state.loadings._replace(photo_response=photo, spec_response=spec))

    @classmethod
    def assumptions(cls, setting: Setting) -> list[str]:
        return slope_assumptions(setting)
