"""The mean galaxy population of a simulation: its shells, counts and biases."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .photo_z import expected_counts
from .references import MIN_GALAXIES, Slices
from .settings import Simulation, centres


@dataclass(frozen=True, eq=False)
class Population:
    """`shell` here counts every simulated shell, those outside the survey's range included."""

    z_edges: np.ndarray  # (shell + 1,)
    inside: slice  # the survey's shells
    counts: np.ndarray  # (shell, photo)
    spec_rows: np.ndarray  # (spec,) the shell of each spectroscopic sample, from 0
    spec_counts: np.ndarray  # (spec,)
    b_photo: np.ndarray  # (shell,)
    b_spec: np.ndarray  # (shell,)
    slices: Slices  # the rows of CZ: the samples of `spec_rows`, or those of the settings' references

    @property
    def P(self) -> np.ndarray:
        return self.counts / self.counts.sum(0)


def build_population(settings: Simulation) -> Population:
    z_edges, inside = _all_shells(settings)
    counts = expected_counts(settings, z_edges)
    spec_rows = settings.spec_rows + inside.start
    spec_counts = settings.spec_fraction * counts.sum(1)[spec_rows]
    if counts.sum(0).min() < MIN_GALAXIES:
        raise InputError(
            f"galaxies: photo-z bin {counts.sum(0).argmin() + 1} would hold fewer than {MIN_GALAXIES}. "
            "Raise it, or merge or drop that bin."
        )
    if np.any(spec_counts < MIN_GALAXIES):
        raise InputError(
            f"spec_fraction: shell {settings.spec_rows[spec_counts.argmin()] + 1} would hold fewer than "
            f"{MIN_GALAXIES} spectroscopic galaxies. Raise it, or drop it with spec_z_min or spec_z_max."
        )
    z = centres(z_edges)
    b_spec = np.ones_like(z) if settings.references else _bias(settings, "spec_bias", z, phase=2.3)
    if settings.spec_jump_z is not None:
        b_spec = b_spec * np.where(z[:, None] > settings.spec_jump_z, settings.spec_jump, 1).prod(1)
    slices = Slices(
        edges=np.c_[z_edges[:-1], z_edges[1:]][spec_rows],
        counts=spec_counts,
        bias=b_spec[spec_rows],
        slopes=np.resize(settings.spec_slopes, len(spec_rows)),
        area_deg2=np.full(len(spec_rows), settings.spec_area_deg2 or settings.area_deg2),
        sample=np.zeros(len(spec_rows), int),
    )
    if settings.references:
        slices = Slices.of(settings.references, settings.area_deg2)
        if slices.edges.min() < settings.shell_edges[0] or slices.edges.max() > settings.shell_edges[-1]:
            raise InputError("references: a z_range reaches beyond the shells. Narrow it, or add shells.")
    return Population(
        z_edges, inside, counts, spec_rows, spec_counts, photo_bias(settings, z), b_spec, slices
    )


def photo_bias(settings: Simulation, z: np.ndarray) -> np.ndarray:
    """The bias that all photo-z bins share."""
    return _bias(settings, "bias", z, phase=0.9)


def _all_shells(settings: Simulation) -> tuple[np.ndarray, slice]:
    """Outer shells continue the width of the end shells, with at most 8 on a side."""
    edges = settings.shell_edges
    if not settings.outside:
        return edges, slice(0, len(edges) - 1)

    def steps(reach: float, width: float) -> np.ndarray:
        count = int(np.clip(round(reach / width), 1, 8)) if reach >= 0.01 else 0
        return np.linspace(0, reach, count + 1)[1:]

    below = edges[0] - steps(min(settings.outside_reach, edges[0]), edges[1] - edges[0])[::-1]
    above = edges[-1] + steps(settings.outside_reach, edges[-1] - edges[-2])
    return np.concatenate([below, edges, above]).round(10), slice(len(below), len(below) + len(edges) - 1)


def _bias(settings: Simulation, name: str, z: np.ndarray, phase: float) -> np.ndarray:
    given, edges = getattr(settings, name), settings.shell_edges
    if len(given) > 1:
        bias = np.interp(z, centres(edges), given)
    else:
        bias = given[0] + getattr(settings, f"{name}_slope") * (z - (edges[0] + edges[-1]) / 2)
    if settings.bias_evolution == "bumpy":
        angle = 2 * np.pi * (z - edges[0]) / np.ptp(edges)
        bias = bias * (1 + 0.1 * np.sin(angle / 0.45 + phase) + 0.06 * np.sin(angle / 0.26 + 2 * phase))
    if bias.min() <= 0:
        raise InputError(f"{name}_slope: the bias is not positive at z = {z[bias.argmin()]:.3g}. Flatten it.")
    return bias
