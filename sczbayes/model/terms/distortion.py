"""Redshift-space distortions: infall moves galaxies between shells, and adds to large-scale correlations."""

from typing import Self

from ..priors import normal
from ..state import State
from ..term import Inputs, Options, Stage, Switch, Term

ERROR = 0.3  # of the linear theory's amplitude: the growth rate is uncertain, and small scales are damped


class Distortions(Options):
    section = "distortions"

    enabled: Switch = None
    """Whether the model has redshift-space distortions. The paper's cannot."""


class Distortion(Term):
    stage = Stage.LOADINGS
    options = Distortions
    left_out = "There are no redshift-space distortions."

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        return cls() if inputs.matter.has_distortion else None

    def __call__(self, state: State) -> State:
        return state.replace(loadings=state.loadings._replace(distortion=1 + ERROR * normal("distortion")))

    @classmethod
    def assumptions(cls, inputs: Inputs) -> list[str]:
        return [f"Redshift-space distortions follow linear theory, to {ERROR:.0%}."]
