"""The built-in terms. To add one, write its file and list it here."""

from ..term import Setting, Term
from .adjacent_shells import AdjacentShells
from .clustering import Clustering
from .colour_scatter import ColourScatter
from .distortion import Distortion
from .fixed_scatter import FixedScatter
from .flexible_scatter import FlexibleScatter
from .gains import Gains
from .kernel_scatter import KernelScatter
from .magnification import Magnification
from .matter_amplitudes import MatterAmplitudes
from .neighbours import Neighbours
from .photo_bias import PhotoBias
from .reference_bias import ReferenceBias
from .shell_lensing import ShellLensing
from .systematic import Systematic
from .tied_amplitudes import TiedAmplitudes
from .within_shells import WithinShells

# In the order in which the model calls them. Each decides from the recipe whether it takes part.
TERMS: tuple[type[Term], ...] = (
    # One of these sets P.
    FlexibleScatter,
    ColourScatter,
    KernelScatter,
    FixedScatter,
    # The general model: gains and loadings, then their products.
    Gains,
    PhotoBias,
    ReferenceBias,
    Distortion,
    Magnification,
    Clustering,
    AdjacentShells,
    WithinShells,
    # The paper's equations in its place, and what can be added to them.
    TiedAmplitudes,
    MatterAmplitudes,
    Neighbours,
    ShellLensing,
    Systematic,
)


def build_terms(setting: Setting) -> tuple[Term, ...]:
    return tuple(term for kind in TERMS if (term := kind.of(setting)) is not None)
