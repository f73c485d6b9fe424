"""Finished chunks of the chains, kept on disk so that an interrupted fit can carry on.

A fit is deterministic, so it resumes by running again and looking each chunk up by a digest of all
that went into it. Other data, models, settings or seeds give other digests, and can never be mixed in.
"""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from ..io.atomic import atomic_path
from .kernels import Draws
from .transforms import Point

FORMAT_VERSION = 2


class ChunkLabel(NamedTuple):
    """Where a chunk belongs in its fit."""

    seed: int
    leg: int  # the number of its window, from 1
    chain: int
    first_draw: int
    warm_up: bool


def digest(*trees: Any) -> str:
    state = hashlib.sha256()
    for leaf in jax.tree.leaves(trees):
        state.update(np.ascontiguousarray(leaf).data)
    return state.hexdigest()[:32]


def read_draws(folder: Path, key: str) -> Draws | None:
    """None if the chunk is absent or damaged: it is then sampled again."""
    try:
        with np.load(folder / f"draws-{key}.npz") as stored:
            return None if stored.zip.testzip() else Draws(*(stored[name] for name in Draws._fields))
    except Exception:  # damage can raise almost anything
        return None


def write_draws(folder: Path, key: str, draws: Draws, points: Point, label: ChunkLabel) -> None:
    """Values and records are stored too, as the sampler's own coordinates can change between releases."""
    latents = {f"latent_{name}": values for name, values in points.values.items()}
    arrays = {**points.records, **draws._asdict(), **label._asdict(), **latents}
    with atomic_path(folder / f"draws-{key}.npz") as scratch:
        np.savez(scratch, **{**arrays, "format_version": FORMAT_VERSION})


def clear(folder: Path) -> None:
    """Remove the chunks, and the folder if nothing else is in it."""
    for path in folder.glob("*draws-*.npz"):
        path.unlink()
    with suppress(OSError):
        folder.rmdir()
