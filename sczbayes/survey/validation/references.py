"""Several reference samples, each checked as a CZ probe of its own and then laid end to end."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import InputError, check_keys
from ..probe_keys import CZ_KEYS, SCALE_KEYS
from .extras import check_spectroscopy
from .joint import cz_matrix, diagonal_blocks, joined, pair_blocks
from .layout import padded, padded_matrix
from .outside import check_reference_facts
from .shapes import COMPANIONS, check_shapes
from .values import Fields

_ALSO_FOR_ALL_ROWS = ("spec_slopes", "spec_slope_error", "spec_counts", "spec_area_deg2")
_PER_ROW = ("spec_bias", "spec_bias_error", "spec_slopes", "spec_slope_error", "spec_counts")


def join_references(fields: Fields, notes: list[str], photo_bins_stated: bool) -> bool:
    """Turn `references` into the fields of one CZ probe. Returns whether any data were transposed."""
    tables = fields["references"]
    if not isinstance(tables, list | tuple) or not tables or not all(isinstance(t, Mapping) for t in tables):
        raise InputError("references: expected a list with one table of the keys of [cz] for each sample.")
    for name in ("cz", *COMPANIONS["cz"]):
        if name != "cz_realisations" and fields[name] is not None:
            raise InputError(f"{name}: several references are given too. Give it with each of them.")
    checked = [_reference(table, n, fields, notes, photo_bins_stated) for n, table in enumerate(tables)]
    parts, flipped = zip(*checked, strict=True)
    d = max(part["cz"].shape[-1] for part in parts)
    fields.update(
        references=None,
        cz=np.concatenate([padded(part["cz"], d) for part in parts]),
        spec_sample=np.repeat(np.arange(len(parts)), [len(part["cz"]) for part in parts]),
        **{name: sum((part[name] for part in parts), ()) for name in ("reference_names", "cz_scales")},
        **{
            name: np.concatenate([part[name] for part in parts]) for name in ("spec_edges", "spec_normalised")
        },
    )
    if any(part["cz_cut"] is not None for part in parts):
        cuts = [np.zeros(p["cz"].shape) if p["cz_cut"] is None else p["cz_cut"] for p in parts]
        fields["cz_cut"] = np.concatenate([padded(cut, d) for cut in cuts])
    _join_errors(fields, parts, d)
    _join_facts(fields, parts, d)
    return any(flipped)


def _reference(
    table: Mapping[str, Any], number: int, survey: Fields, notes: list[str], photo_bins_stated: bool
) -> tuple[Fields, bool]:
    name = table.get("name", f"spec{number + 1}")
    where = f"[[cz]] {name}"
    check_keys(where, table, [*CZ_KEYS, *SCALE_KEYS])
    if table.get("data") is None:
        raise InputError(f"{where}: it has no data. Add them, or remove this reference.")
    part = survey | dict.fromkeys(("sc", *COMPANIONS["sc"], "cz_realisations", *_ALSO_FOR_ALL_ROWS))
    part |= {CZ_KEYS[key]: value for key, value in table.items() if key in CZ_KEYS}
    part |= {"reference_names": name, "cz_scales": {k: table[k] for k in SCALE_KEYS if k in table} or None}
    try:
        flipped = bool(check_shapes(part, notes, photo_bins_stated or survey["sc"] is not None, alone=False))
        part["cz_matrix"] = cz_matrix(part, notes, flipped)
        check_spectroscopy(part, notes)
        check_reference_facts(part)
    except InputError as error:
        field, _, cause = str(error).partition(":")
        key = next((key for key, value in CZ_KEYS.items() if value == field), None)
        raise InputError(f"{where}{'' if key is None else f' {key}'}:{cause}") from None
    return part, flipped


def _join_errors(fields: Fields, parts: Sequence[Fields], d: int) -> None:
    """All take the richest form that any has, with no covariance between samples."""
    forms = [[f for f in ("cz_error", "cz_covariance", "cz_matrix") if part[f] is not None] for part in parts]
    if not any(forms):
        return
    for part, own in zip(parts, forms, strict=True):
        if len(own) != 1:
            raise InputError(
                f"[[cz]] {part['reference_names'][0]}: it has {len(own)} forms of error. Give each reference "
                "one of error, covariance, covariance_by_bin and matrix."
            )
    if ["cz_matrix"] in forms:
        fields["cz_matrix"] = joined([_padded_matrix(part, d) for part in parts])
        fields["cz_order"] = "spec, photo, scale"
    elif ["cz_covariance"] in forms:
        blocks = [
            p["cz_covariance"] if p["cz_error"] is None else diagonal_blocks(p["cz_error"]) for p in parts
        ]
        fields["cz_covariance"] = np.concatenate([padded(block, d, blocks=True) for block in blocks])
    else:
        fields["cz_error"] = np.concatenate([padded(part["cz_error"], d) for part in parts])


def _padded_matrix(part: Fields, d: int) -> np.ndarray:
    matrix = pair_blocks(part, "cz") if part["cz_matrix"] is None else part["cz_matrix"]
    return padded_matrix(matrix, part["cz"].shape[-1], d)


def _join_facts(fields: Fields, parts: Sequence[Fields], d: int) -> None:
    for name in (*_PER_ROW, "spec_area_deg2", "spec_auto", "spec_auto_error"):
        values = [part[name] for part in parts]
        if all(value is None for value in values):
            continue
        if fields[name] is not None:
            raise InputError(f"{name}: a reference sample gives this too. Keep one of the two.")
        if name in ("spec_counts", "spec_area_deg2") and any(value is None for value in values):
            raise InputError(f"{name}: only some reference samples give it. Give it for all, or for none.")
        sample = fields["spec_sample"]
        if name == "spec_area_deg2":
            fields[name] = values
            continue
        fields[name] = np.full(len(sample) if name in _PER_ROW else (len(sample), len(sample), d), np.nan)
        for n, value in enumerate(values):
            if value is not None and name in _PER_ROW:
                fields[name][sample == n] = value
            elif value is not None:
                fields[name][np.ix_(sample == n, sample == n)] = padded(value, d)
