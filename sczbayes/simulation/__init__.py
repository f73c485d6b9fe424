"""Surveys with a known answer. They share the theory with the fit, but none of its model."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..io.atomic import check_writable
from ..io.lock import locked_folder
from .settings import GAUSSIAN_ONLY, MOCK, TRIAL, Simulation, resolve_settings

if TYPE_CHECKING:
    from ..survey import Survey


def simulate(
    file: str | Path | None = None,
    directory: str | Path | None = None,
    *,
    progress: bool = False,
    **settings: Any,
) -> "Survey":
    """Simulate a survey. Keywords (docs/simulator.md) override the TOML `file`, which overrides its preset.

    With a `directory`, also write survey.toml, truth.npz, mocks.npz, trials.npz and simulation.toml there.
    """
    from tqdm.auto import tqdm

    from ..io.survey_file import write_survey
    from .ensemble import build_survey, make_sky, measure_realisation, stack, write_arrays, write_truth

    with _settings(file, settings) as resolved:
        sky = make_sky(resolved)
        folder = None if directory is None else Path(directory)
        if folder:
            check_writable(folder)
        n_mocks, n_trials = resolved.n_mocks, resolved.trials if folder else 1
        wanted = [(MOCK, index) for index in range(n_mocks)] + [(TRIAL, index) for index in range(n_trials)]
        measured = [
            measure_realisation(sky, *which) for which in tqdm(wanted, "simulating", disable=not progress)
        ]
        mocks, trials = stack(measured[:n_mocks]), stack(measured[n_mocks:])
        survey = build_survey(sky, measured[n_mocks], mocks)
    if folder:
        with locked_folder(folder):
            if mocks:
                write_arrays(folder / "mocks.npz", mocks)
            write_arrays(folder / "trials.npz", trials)
            write_truth(sky, folder)
            write_survey(survey, folder)
    return survey


def simulate_catalogues(file: str | Path | None = None, directory: str | Path = ".", **settings: Any) -> Path:
    """Write one realisation as catalogues with randoms and its truth. Returns the path of catalogues.toml."""
    from .catalogues import write_catalogues
    from .sky import Sky

    with _settings(file, settings) as resolved:
        if resolved.mode != "maps":
            raise InputError(
                "mode: the Gaussian mode draws no galaxies. For catalogues use mode = 'maps', "
                f"and none of noise_free, {', '.join(GAUSSIAN_ONLY)}."
            )
        sky = Sky(resolved)
        with locked_folder(Path(directory)):
            return write_catalogues(sky, Path(directory))


@contextmanager
def _settings(file: str | Path | None, settings: Mapping[str, Any]) -> Iterator[Simulation]:
    """The checked settings. Refusals, here or in the block, name the file."""
    from ..io.toml_file import read_toml

    from_file = {} if file is None else read_toml(file)
    folder = Path() if file is None or "table" in settings else Path(file).parent
    try:
        yield resolve_settings({**from_file, **settings}, folder)
    except InputError as error:
        raise (error if file is None else InputError(f"{file}: {error}")) from None
