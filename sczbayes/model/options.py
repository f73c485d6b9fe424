"""The sections of a recipe that several terms share. A term's own section is in its file."""

from typing import Literal

from pydantic import Field

from .term import Numbers, Options, Positive, Source, Width

USUAL_OUTLIERS = 0.02

BIAS_EVOLUTION = Source(
    "bias_evolution",
    "bias evolution",
    "Clustering can hardly measure it: outside knowledge (bias_slope) would help.",
    ("photo_bias", "spec_bias"),
)


class Scatter(Options):
    section = "scatter"

    form: Literal["flexible", "learned", "flat", "given"] = "flexible"
    """The prior on n(z). `learned` is the paper's shared kernel, `flat` is a flat Dirichlet, and `given` is
    a Dirichlet around `scatter.P`."""
    colours: bool = True
    """Whether the `flexible` prior uses the survey's n(z) from colours. The other forms never do."""
    width: Positive = 0.04
    """The expected photo-z scatter, divided by 1 + z."""
    offset: Positive = 0.01
    """The expected size of the photo-z bias, divided by 1 + z. With SC alone, it sets the means' errors."""
    outliers: float = Field(USUAL_OUTLIERS, ge=1e-5, le=0.5)
    """The expected outlier fraction."""
    freedom: Positive = 1.0
    """A factor on every expected departure from a smooth n(z)."""
    kappa_per_shell: Positive = 300.0
    """The Dirichlet strength is 800 times this. For `learned`, it is about this times the shells."""
    concentration: Positive = 1.0
    """For `flat`, the Dirichlet parameter of each entry."""
    P: Numbers = None
    """For `given`, the centre (shell, photo)."""
    strength: Positive = 100.0
    """For `given`, the sum of each column's parameters. An entry p is trusted to sqrt(p / strength)."""


class Amplitudes(Options):
    section = "amplitudes"

    form: Literal["general", "tied", "matter"] = "general"
    """The prior on the clustering. `tied` is the paper's model, and `matter` is its R method."""
    own_slope: Width = 0.4
    """The prior width of each bin's own d ln b / d ln(1 + z)."""
    roughness: Positive = 0.015
    """The expected scatter of ln b about its trend."""
