"""The built-in terms. Every subclass of `Term` in this folder is one, so a new term is one new file."""

from importlib import import_module
from pkgutil import iter_modules

from ..term import Inputs, Source, Term

_MODULES = [import_module(f".{module.name}", __name__).__name__ for module in iter_modules(__path__)]
# In the order in which the model calls them. Each decides from the recipe whether it takes part.
TERMS = sorted(
    (kind for kind in Term.__subclasses__() if kind.__module__ in _MODULES),
    key=lambda kind: (kind.stage, kind.__name__),
)
SOURCES: tuple[Source, ...] = tuple(dict.fromkeys(kind.source for kind in TERMS if kind.source))


def build_terms(inputs: Inputs) -> tuple[Term, ...]:
    return tuple(term for kind in TERMS if (term := kind.of(inputs)) is not None)


def assumptions(inputs: Inputs, terms: tuple[Term, ...]) -> list[str]:
    """Those of the terms that take part, and then what is left out."""
    sentences = [sentence for term in terms for sentence in term.assumptions(inputs)]
    switched = ((kind.left_out, kind.options.section) for kind in TERMS if kind.left_out and kind.options)
    return sentences + [sentence for sentence, section in switched if not inputs.recipe[section]["enabled"]]
