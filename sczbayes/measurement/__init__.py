"""From catalogues to a survey file: pair counts, with a joint jackknife on shared patches."""

from .pipeline import measure

__all__ = ["measure"]
