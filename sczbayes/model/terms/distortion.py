"""Redshift-space distortions: infall moves galaxies between shells, and adds to large-scale correlations."""

from typing import Self

from ..state import State
from ..term import Setting, Term, normal

ERROR = 0.3  # of the linear theory's amplitude: the growth rate is uncertain, and small scales are damped


class Distortion(Term):
    @classmethod
    def of(cls, setting: Setting) -> Self | None:
        return cls() if setting.matter is not None and setting.matter.has_distortion else None

    def __call__(self, state: State) -> State:
        return state.replace(loadings=state.loadings._replace(distortion=1 + ERROR * normal("distortion")))

    @classmethod
    def assumptions(cls, setting: Setting) -> list[str]:
        return [f"Redshift-space distortions follow linear theory, to {ERROR:.0%}."]
