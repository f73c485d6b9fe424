"""From catalogues to a survey file: pair counts by TreeCorr, with a joint jackknife on shared patches."""

from .pipeline import measure

__all__ = ["measure"]
