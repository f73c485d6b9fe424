"""Posterior redshift distributions from self-calibration (SC) and clustering redshifts (CZ)."""

from importlib import import_module
from typing import TYPE_CHECKING

from .version import __version__ as __version__

_HOMES = {
    "InputError": "errors",
    "Survey": "survey",
    "load": "io.survey_file",
    "fit": "fitting",
    "Result": "outputs.result",
    "numpyro_model": "fitting",
    "galaxy_bias": "estimators.bias",
    "measure": "measurement",
    "simulate": "simulation",
    "simulate_catalogues": "simulation",
    "run_study": "studies",
    "export": "exporters",
    "compare": "comparisons",
    "robustness": "comparisons",
}

if TYPE_CHECKING:
    from . import metrics as metrics
    from . import plots as plots
    from .comparisons import compare as compare
    from .comparisons import robustness as robustness
    from .errors import InputError as InputError
    from .estimators.bias import galaxy_bias as galaxy_bias
    from .exporters import export as export
    from .fitting import fit as fit
    from .fitting import numpyro_model as numpyro_model
    from .io.survey_file import load as load
    from .measurement import measure as measure
    from .outputs.result import Result as Result
    from .simulation import simulate as simulate
    from .simulation import simulate_catalogues as simulate_catalogues
    from .studies import run_study as run_study
    from .survey import Survey as Survey
else:
    # Imported on first use: JAX and xarray take seconds, and `--help` needs neither.
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name in ("plots", "metrics"):
            return import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)

    def __dir__() -> list[str]:
        return [*__all__, "metrics", "plots"]
