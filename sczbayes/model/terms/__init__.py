"""The built-in terms. To add one, write its file and list it here."""

from ..term import Setting, Term
from .fixed_scatter import FixedScatter
from .kernel_scatter import KernelScatter
from .matter_amplitudes import MatterAmplitudes
from .neighbours import Neighbours
from .shell_lensing import ShellLensing
from .systematic import Systematic
from .tied_amplitudes import TiedAmplitudes

# In the order in which the model calls them. Each decides from the recipe whether it takes part.
TERMS: tuple[type[Term], ...] = (
    KernelScatter,
    FixedScatter,
    TiedAmplitudes,
    MatterAmplitudes,
    Neighbours,
    ShellLensing,
    Systematic,
)


def build_terms(setting: Setting) -> tuple[Term, ...]:
    return tuple(term for kind in TERMS if (term := kind.of(setting)) is not None)
