"""From a catalogue's files to its usable rows, chunk by chunk."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError
from . import rows as stored
from .catalogue import Catalogue, check_regions, usable_rows
from .columns import advice_on_joining, length_of, read_columns
from .rows import Chunk, Rows
from .source import SPARE_Z, Source, check_rows
from .text_tables import stretches
from .workers import Workers

BYTES_PER_ROW = 40  # a guess for text, to gather small files into one chunk
# Rounded positions make a few of very many galaxies coincide by chance.
CHANCE_REPEATS = 2e-4
COMPARED_CHUNKS = 8  # whose worth of positions is searched for repeats at once


@dataclass
class _Batch:
    """What reading some files, or a part of one, has found."""

    chunks: list[Chunk] = field(default_factory=list)
    roles: dict[frozenset[str], str] = field(default_factory=dict)  # each set found, and its first file
    total: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)


def read_rows(
    source: Source, edges: np.ndarray | None, workers: Workers, notes: list[str], *, randoms: bool
) -> Rows:
    try:
        step = partial(_read_batch, edges, randoms, source.short_name, workers.new_path())
        batches = workers.on_disk(step, enumerate(_batches(source)), (*source.paths, *source.joined))
    except InputError as error:
        raise InputError(advice_on_joining(source) or str(error)) from None
    roles = next(iter(batches[0].roles))
    dropped: Counter[str] = Counter()
    for batch in batches:
        notes += batch.notes
        dropped.update(batch.dropped)
        for found, name in batch.roles.items():
            _check_roles(source, roles, found, name)
    total = sum(batch.total for batch in batches)
    check_rows(source, total)
    if counted := [f"{count:,} {reason}" for reason, count in dropped.items() if count]:
        notes.append(
            f"Dropped {dropped.total():,} of {total:,} rows of {source.short_name}: {'; '.join(counted)}."
        )
    chunks = tuple(chunk for batch in batches for chunk in batch.chunks)
    if not chunks:
        raise InputError(
            f"{source.key}: none of its {total:,} rows is usable and inside the bins. "
            f"Check the columns{', select' * bool(source.select)} and edges."
        )
    regions = tuple(dict.fromkeys(name for chunk in chunks for name in chunk.region_names))
    check_regions(source, len(regions))
    return Rows(source, chunks, bool(chunks[0].bins), regions)


def _batches(source: Source) -> list[list[Source]]:
    """Long files are cut into spans of rows, and short ones gathered."""
    batches: list[list[Source]] = []
    total, room, size = 0, 0, stored.CHUNK_ROWS
    for file in source.each_file():
        length = length_of(file)
        check_rows(source, total := total + (length or 0))
        # A worker may have another working directory.
        file = replace(file, paths=(file.paths[0].absolute(),), joined=tuple(map(Path.absolute, file.joined)))
        starts = range(0, length or 1, size)
        parts = [replace(file, span=span) for span in zip(starts, [*starts[1:], None], strict=True)]
        if len(parts := parts if length else stretches(file)) > 1:
            batches += [[part] for part in parts]
            room = 0
            continue
        length = length or 1 + file.paths[0].stat().st_size // BYTES_PER_ROW
        if length > room:
            batches.append([])
            room = size
        batches[-1].append(file)
        room -= length
    return batches


def _read_batch(
    edges: np.ndarray | None, randoms: bool, name: str, stem: Path, task: tuple[int, list[Source]]
) -> _Batch:
    (number, files), batch = task, _Batch()
    parts: dict[str, list[np.ndarray]] = {}
    regions: dict[str, int] = {}
    for file in files:
        columns = read_columns(file, batch.notes)
        if columns.pop(SPARE_Z, None) is not None and not {"z", "bin"} & {*columns}:
            batch.notes.append(
                f"The randoms of {name} have a column of redshifts that is unused, so all of them serve "
                "every bin. To give each bin its own, name it as z in a section [photo.randoms] or "
                "[spec.randoms]."
            )
        batch.roles.setdefault(frozenset(columns), file.short_name)
        if len(batch.roles) > 1:
            return batch
        batch.total += len(columns["ra"])
        for array, values in usable_rows(file, columns, edges, regions, batch.dropped, randoms).items():
            parts.setdefault(array, []).append(values)
    arrays = {array: np.concatenate(parts.pop(array)) for array in list(parts)}
    catalogue = Catalogue(files[0], region_names=tuple(regions), **arrays)
    for start in range(0, len(catalogue), stored.CHUNK_ROWS):
        part = catalogue.select(slice(start, start + stored.CHUNK_ROWS))
        batch.chunks.append(Chunk.write(part, Path(f"{stem}-{number}-{start}.npy")))
    return batch


def _check_roles(source: Source, first: frozenset[str], found: frozenset[str], name: str) -> None:
    if odd := first ^ found:
        raise InputError(
            f"{source.key}: only some of the files have the column '{source.columns[min(odd)][0]}', "
            f"and {name} differs from the first. Give all of them the same columns."
        )


def check_repeats(galaxies: Rows, workers: Workers, notes: list[str]) -> None:
    """Equal positions have equal hashes, so each range of hashes is searched by itself."""
    files = workers.on_disk(
        partial(_hash_positions, galaxies, workers.new_path()), range(len(galaxies.chunks))
    )
    n = -(-len(files) // COMPARED_CHUNKS)
    ranges = [(2**64 * k // n, 2**64 * (k + 1) // n - 1) for k in range(n)]
    repeats = sum(workers.on_disk(partial(_count_repeats, files), ranges))
    for file in files:
        file.unlink()
    if repeats > CHANCE_REPEATS * len(galaxies):
        notes.append(
            f"{repeats:,} of the {len(galaxies):,} rows of {galaxies.source.short_name} repeat the position "
            "of another. A galaxy that is listed twice counts twice, which biases the correlations. Keep one "
            "row for each, as in select = { PRIMARY = true }, or check that the files do not overlap."
        )


def _hash_positions(rows: Rows, stem: Path, number: int) -> Path:
    part, path = rows.load(number), Path(f"{stem}-{number}.npy")
    ra, dec = (values.view(np.uint64) for values in (part.ra + 0.0, part.dec + 0.0))  # -0.0 becomes 0.0
    np.save(path, np.sort(ra * np.uint64(0x9E3779B97F4A7C15) + dec * np.uint64(0xC2B2AE3D27D4EB4F)))
    return path


def _count_repeats(files: list[Path], ends: tuple[int, int]) -> int:
    low, high = map(np.uint64, ends)
    parts = (np.load(file, mmap_mode="r") for file in files)
    hashes = np.concatenate([np.array(p[p.searchsorted(low) : p.searchsorted(high, "right")]) for p in parts])
    hashes.sort()
    return int(np.count_nonzero(hashes[1:] == hashes[:-1]))
