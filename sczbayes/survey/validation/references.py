"""CZ as one table, or as several reference samples that are each checked alone and then laid end to end."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ...common.survey_keys import Cz
from ...errors import InputError
from ..keywords import Keywords, belonging_to
from ..pairs import PairErrors, Pairs
from ..samples import Photometry, Spectra
from .joint import cz_matrix, diagonal_blocks, joined, pair_blocks
from .shapes import Probe, arranged_probe, arranged_realisations
from .slices import checked_names, stated_slices, with_facts


def checked_cz(
    given: Keywords, photometry: Photometry, sc: Probe | None, notes: list[str]
) -> tuple[Spectra, Probe]:
    if (tables := given.references) is None:
        unstated = sc and sc.pairs.scales == (None,) and int(sc.pairs.real.sum(axis=-1).max())
        return _one_table(given, photometry, notes, unstated if unstated and unstated > 1 else None)
    if not isinstance(tables, list | tuple) or not tables or not all(isinstance(t, Mapping) for t in tables):
        raise InputError("references: expected a list with one table of the keys of [cz] for each sample.")
    for name in ("cz", *belonging_to("cz")):
        if name != "cz_realisations" and getattr(given, name) is not None:
            raise InputError(f"{name}: several references are given too. Give it with each of them.")
    for_all_rows: dict[str, Any] = dict.fromkeys(one.name for one in fields(Spectra))
    bare = replace(given, cz_realisations=None, **for_all_rows)
    samples, probes = zip(
        *(_reference(t, n, bare, photometry, notes) for n, t in enumerate(tables)), strict=True
    )
    d = max(probe.pairs.data.shape[-1] for probe in probes)
    spectra, probes = _joined_spectra([one.padded(d) for one in samples]), tuple(p.padded(d) for p in probes)
    cuts = [np.zeros(p.pairs.data.shape, bool) if p.pairs.cut is None else p.pairs.cut for p in probes]
    pairs = Pairs(
        np.concatenate([probe.pairs.data for probe in probes]),
        tuple(probe.pairs.scales[0] for probe in probes),
        spectra.spec_sample,
        np.concatenate(cuts) if any(probe.pairs.cut is not None for probe in probes) else None,
    )
    errors, matrix = _joined_errors(probes, spectra.reference_names)
    errors = replace(errors, realisations=arranged_realisations("cz", given, pairs.data.shape, notes))
    cz = Probe(pairs, errors, any(probe.transposed for probe in probes), matrix)
    return with_facts(spectra, given, photometry, pairs, notes), cz


def _one_table(
    given: Keywords, photometry: Photometry, notes: list[str], unstated_d: int | None = None
) -> tuple[Spectra, Probe]:
    stated = stated_slices(given, photometry.z_edges)
    cz = arranged_probe("cz", given, photometry, notes, stated.spec_sample if stated else None, unstated_d)
    spectra = stated or stated_slices(given, photometry.z_edges, len(cz.pairs.data))
    assert spectra is not None
    return with_facts(spectra, given, photometry, cz.pairs, notes), replace(
        cz, matrix=cz_matrix(given, cz, notes)
    )


def _reference(
    table: Mapping[str, Any], number: int, survey: Keywords, photometry: Photometry, notes: list[str]
) -> tuple[Spectra, Probe]:
    keys, where = Cz.reference(table, number)
    if keys.data is None:
        raise InputError(f"{where}: it has no data. Add them, or remove this reference.")
    try:
        return _one_table(replace(survey, **keys.keywords()), photometry, notes)
    except InputError as error:
        keyword, _, cause = str(error).partition(":")
        key = "".join(f" {key}" for key, name in Cz.keyword_of().items() if name == keyword)
        raise InputError(f"{where}{key}:{cause}") from None


def _joined_errors(probes: Sequence[Probe], names: Sequence[str]) -> tuple[PairErrors, np.ndarray | None]:
    """All take the richest form that any has, with no covariance between samples."""
    forms: Any = [(probe.errors.error, probe.errors.covariance, probe.matrix) for probe in probes]
    counts = [sum(form is not None for form in own) for own in forms]
    for name, count in zip(names, counts, strict=True):
        if count != 1 and any(counts):
            raise InputError(
                f"[[cz]] {name}: it has {count} forms of error. Give each reference "
                "one of error, covariance, covariance_by_bin and matrix."
            )
    if any(probe.matrix is not None for probe in probes):
        return PairErrors(), joined(
            [pair_blocks("cz", p.errors) if p.matrix is None else p.matrix for p in probes]
        )
    if any(blocks is not None for _, blocks, _ in forms):
        each = [
            np.nan_to_num(diagonal_blocks(error)) if blocks is None else blocks for error, blocks, _ in forms
        ]
        return PairErrors(covariance=np.concatenate(each)), None
    return PairErrors(np.concatenate([error for error, *_ in forms]) if any(counts) else None), None


def _joined_spectra(samples: Sequence[Spectra]) -> Spectra:
    sample = np.repeat(np.arange(len(samples)), [len(one.shells) for one in samples])
    joint: dict[str, Any] = {
        "reference_names": checked_names([one.reference_names[0] for one in samples], len(samples)),
        "shells": sum((one.shells for one in samples), ()),
        "spec_sample": sample,
    }
    for name in (one.name for one in fields(Spectra) if one.name not in joint):
        known = {n: getattr(one, name) for n, one in enumerate(samples) if getattr(one, name) is not None}
        first = next(iter(known.values()), None)
        if name in ("spec_counts", "spec_area_deg2") and 0 < len(known) < len(samples):
            raise InputError(f"{name}: only some reference samples give it. Give it for all, or for none.")
        if first is None or len(samples) == 1:
            joint[name] = first
        elif np.ndim(first) == 0:  # one number a reference
            joint[name] = tuple(known.values())
        elif first.ndim == 3:  # between rows, and so not measured between references
            joint[name] = np.full((len(sample), len(sample), first.shape[-1]), np.nan)
            for n, value in known.items():
                joint[name][np.ix_(sample == n, sample == n)] = value
        else:
            joint[name] = np.concatenate(
                [known.get(n, np.full(len(s.shells), np.nan)) for n, s in enumerate(samples)]
            )
    return Spectra(**joint)
