"""Posterior redshift distributions from self-calibration (SC) and clustering redshifts (CZ)."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Resolved on first use: JAX and xarray take seconds to import, and `--help` needs neither.
_HOMES = {
    "InputError": "errors",
    "Survey": "survey",
    "load": "io.survey_file",
    "fit": "fitting",
    "Result": "result",
    "numpyro_model": "fitting",
    "galaxy_bias": "estimators.bias",
    "measure": "measurement",
    "simulate": "simulation",
    "simulate_catalogues": "simulation",
    "run_study": "studies",
    "export": "exporters",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("plots", "metrics"):
        return import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "metrics", "plots"]
