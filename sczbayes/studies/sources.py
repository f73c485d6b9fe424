"""Where a study's realisations come from: a survey file with a stack of mocks, or the simulator."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..common.fingerprints import fingerprint
from ..errors import InputError, check_keys
from ..io.arrays import read_array
from ..io.survey_file import load
from ..simulation.ensemble import AnySky, Arrays, build_survey, make_sky, measure_realisation, stack
from ..simulation.knowledge import outside_knowledge
from ..simulation.population import Population, build_population
from ..simulation.settings import MOCK, TRIAL, Simulation
from ..simulation.sky import lay_out
from ..survey import Survey
from .keys import sky_key, survey_key
from .study_file import Mocks

_STACKED = ("sc", "cz", "spec_auto")


class StackSource:
    """A survey file whose measurements each realisation of a stack replaces. Its errors stay."""

    def __init__(self, mocks: Mocks, folder: Path) -> None:
        self.base = load(folder / mocks.file)
        if self.base.reference_P is None and self.base.reference_mean_z is None:
            raise InputError(f"file: scoring needs the truth. Add [reference] P or mean_z to {mocks.file}.")
        self.arrays = {} if mocks.stack is None else self._read_stack(mocks.stack, folder)
        lengths = {name: len(values) for name, values in self.arrays.items()}
        if len({*lengths.values()}) > 1 or 0 in lengths.values():
            raise InputError(f"stack: its arrays hold {lengths} realisations. Give each the same number.")
        self.size = max(lengths.values(), default=1)
        self.survey(0)
        self._key = survey_key(self.base)

    def _read_stack(self, given: Any, folder: Path) -> Arrays:
        wanted = [name for name in _STACKED if getattr(self.base, name) is not None]
        named = given if isinstance(given, Mapping) else {name: f"{given}:{name}" for name in wanted}
        check_keys("stack", named, wanted)
        arrays = {}
        for name in wanted:
            if name not in named and name != "spec_auto":
                raise InputError(f"stack: the survey has {name} data. Give stack.{name} too.")
            try:
                arrays[name] = read_array(named.get(name), folder, f"stack ({name})")
            except InputError:
                if name != "spec_auto" or (named is given and name in named):  # only few methods need it
                    raise
            if name != "spec_auto" and arrays[name].ndim == 3 and self.base.n_scales == 1:
                arrays[name] = arrays[name][..., None]  # one number a pair
            if name != "spec_auto" and arrays[name].ndim != 4:
                raise InputError(
                    f"stack: {name} has shape {arrays[name].shape}. "
                    f"Give (realisation, {', '.join(map(str, getattr(self.base, name).shape))})."
                )
        return arrays

    def key(self, index: int) -> str:
        return fingerprint(self._key, {name: values[index] for name, values in self.arrays.items()})

    def survey(self, index: int) -> Survey:
        if not self.arrays:
            return self.base
        data = {name: values[index] for name, values in self.arrays.items()}
        absent = {} if "spec_auto" in data else {"spec_auto": None, "spec_auto_error": None}
        return self.base.replace(**data, **absent)


class SimulatedSource:
    """Trials of the simulator. Each realisation is kept in a file of its own, which is never redone."""

    def __init__(self, settings: Simulation, directory: Path) -> None:
        self.settings, self.population = settings, build_population(settings)
        if settings.mode == "maps":
            lay_out(settings, self.population)  # refuses bad scales before any worker starts
        self._sky_key = sky_key(settings, self.population.counts)
        self._folder = directory / "simulations" / self._sky_key

    def key(self, index: int) -> str:
        return fingerprint(self._sky_key, self.settings.n_mocks, index)

    def missing(self, trials: list[int]) -> dict[Path, tuple[Any, ...]]:
        """The files that these trials and their errors still need, with the arguments of `simulate_one`."""
        wanted = [(MOCK, index) for index in range(self.settings.n_mocks)] + [
            (TRIAL, index) for index in trials
        ]
        shared = (self._sky_key, self.settings, self.population)
        return {path: (*shared, *which) for which in wanted if not (path := self._path(*which)).exists()}

    def survey(self, index: int) -> Survey:
        known = outside_knowledge(self.settings, self.population, index)
        return self._base.replace(**self._read(TRIAL, index), **known)

    def _path(self, stream: int, index: int) -> Path:
        return self._folder / f"{'mock' if stream == MOCK else 'trial'}-{index + 1}.npz"

    def _read(self, stream: int, index: int) -> Arrays:
        with np.load(self._path(stream, index)) as file:
            return dict(file)

    @cached_property
    def _base(self) -> Survey:
        mocks = [self._read(MOCK, index) for index in range(self.settings.n_mocks)]
        sky = make_sky(self.settings, self.population)
        return build_survey(sky, mocks[0] if mocks else measure_realisation(sky, TRIAL, 0), stack(mocks))


_last_sky: dict[str, AnySky] = {}


def simulate_one(key: str, settings: Simulation, population: Population, stream: int, index: int) -> Arrays:
    """Runs on a worker, which keeps its last sky and reads no file."""
    if (sky := _last_sky.get(key)) is None:
        _last_sky.clear()
        sky = _last_sky[key] = make_sky(settings, population)
    return measure_realisation(sky, stream, index)
