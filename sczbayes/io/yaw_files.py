"""yet_another_wizz's .dat, .smp and .cov files, one set per photo-z bin, as CZ data on a single scale."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..estimators.ratio_terms import slice_matter
from ..survey import Survey
from ..survey.pairs import PairErrors, joined_points
from ..survey.validation.slices import SAME_EDGE
from .delimited import cells_of, number_rows
from .point_scales import Layout
from .survey_keys import Yaw
from .text import read_text
from .toml_file import resolve

KEY = "[yaw] files"
ESTIMATE_NOTE = (
    "The yet_another_wizz files hold n(z) estimates. If each bin was normalised, or divided by its own "
    "auto-correlation, fits with one amplitude per shell for all bins (mu, the paper's model) are wrong."
)
ASSUMED_NOTE = (
    "The yet_another_wizz estimates are taken to be divided by the reference's auto-correlation. State it "
    "with [yaw] reference_corrected = true or false."
)
NO_SCALES_NOTE = (
    "Without their scales, the yet_another_wizz estimates keep the growth of the matter's clustering, which "
    "lowers the mean of a broad bin by about 0.02. Give r_edges, r_unit and r_kind under [cz]."
)


def read(table: Yaw, folder: Path, layout: Layout) -> dict[str, Any]:
    if len(names := table.files) != layout.n_photo:
        raise InputError(
            f'{KEY}: expected one name per photo-z bin ({layout.n_photo}), such as files = ["bin1.dat"]. '
            "Check the list and photo_edges."
        )
    stems = [str(resolve(folder, re.sub(r"(?i)\.(dat|smp|cov)$", "", name))) for name in names]
    titles, tables = zip(*(_read(_beside(stem, "dat"), 4) for stem in stems), strict=True)
    slices = _same_slices(tables, "dat")
    for stem, title in zip(stems, titles, strict=True):
        if "histogram" in title:
            raise InputError(
                f"{KEY}: {Path(stem).name}.dat is a histogram of a catalogue's redshifts (HistData), and no "
                "measurement of clustering. Give the clustering redshift estimate (RedshiftData, such as "
                "nz_est.dat) or the cross-correlation (CorrData)."
            )
    if len({"n(z)" in title for title in titles}) > 1:
        raise InputError(f"{KEY}: some hold n(z) estimates and some correlations. Give one kind.")
    is_estimate = "n(z)" in titles[0]
    if table.reference_corrected is not None and not is_estimate:
        raise InputError(
            "[yaw] reference_corrected: the files hold correlations, and no estimates. Remove it."
        )
    value, error = np.stack([rows[:, 2:4] for rows in tables], axis=1).transpose(2, 0, 1)[..., None]
    notes = [ESTIMATE_NOTE] if is_estimate and len(stems) > 1 else []
    if not is_estimate and "correlation" not in titles[0]:
        notes.append(
            "The first comment of the yet_another_wizz files names no n(z), so they are read as w_sp."
        )
    fields = {"cz": value, "spec_edges": slices, "yaw_estimate": is_estimate, "notes": notes}

    if all(os.path.isfile(_beside(stem, "smp")) for stem in stems):
        titles, samples = zip(*(_read(_beside(stem, "smp"), 3) for stem in stems), strict=True)
        _same_slices([tables[0], *samples], "smp")
        if len({rows.shape for rows in samples}) > 1:
            raise InputError(
                f"{KEY}: the .smp files differ in their number of samples. Use the same patches."
            )
        stack = np.stack([rows[:, 2:] for rows in samples], axis=1).transpose(2, 0, 1)
        kind = "bootstrap" if "bootstrap" in titles[0] else "jackknife"
        return fields | {"cz_realisations": stack[..., None], "realisation_kind": kind}
    if all(os.path.isfile(_beside(stem, "cov")) for stem in stems):
        note = "Without .smp files, the photo-z bins of yet_another_wizz are taken to be independent."
        return fields | {
            "covariance": _joint(stems, len(slices)),
            "error_notes": [note] * (len(stems) > 1),
        }
    return fields | {"cz_error": error}


def in_true_units(survey: Survey, reference_corrected: bool | None) -> Survey:
    """The tool's estimate is w_sp / (dz sqrt(w_ss)), where it takes a w_ss that was not measured to be 1.

    That is n b sqrt(w_m), with w_m the matter's correlation within the slice, and it becomes n b. Without
    w_ss it becomes the cross-correlation w_sp again.
    """
    parts, widths, notes = survey.parts, np.diff(survey.spec_edges)[:, 0], []
    if reference_corrected is False:
        factor = widths
    else:
        matter = slice_matter(survey)
        factor = np.sqrt(widths if matter is None else 1 / matter[:, 0])
        factor /= np.exp(np.log(factor).mean())
        notes = [ASSUMED_NOTE] * (reference_corrected is None) + [NO_SCALES_NOTE] * (matter is None)
    cz, errors, rows = parts.pairs["cz"], parts.errors.of["cz"], factor[:, None, None]
    forms = zip(vars(errors).values(), (rows, rows[..., None] ** 2, rows), strict=True)
    errors, joint = (
        PairErrors(*(None if form is None else form * by for form, by in forms)),
        survey.covariance,
    )
    if joint is not None:
        points = joined_points(
            {p: np.ones(own.data.shape) * (rows if p == "cz" else 1) for p, own in parts.pairs.items()}
        )
        joint = joint * np.outer(points, points)
    scaled = replace(
        parts,
        pairs={**parts.pairs, "cz": replace(cz, data=cz.data * rows)},
        errors=replace(parts.errors, of={**parts.errors.of, "cz": errors}, covariance=joint),
        notes=(*parts.notes, *notes),
    )
    return Survey.of_parts(scaled).replace(spec_normalised=reference_corrected is not False)


def _beside(stem: str, suffix: str) -> str:
    capitals = f"{stem}.{suffix.upper()}"
    return capitals if os.path.isfile(capitals) else f"{stem}.{suffix}"


def _read(name: str, least_columns: int) -> tuple[str, np.ndarray]:
    """The first comment, and the rows."""
    key = f"{KEY}: {Path(name).name}"
    lines = read_text(Path(name), KEY).splitlines()
    comments = [" ".join(cells) for line in lines if (cells := cells_of(line)) and cells[0].startswith("#")]
    rows = np.array(number_rows(lines, key))
    if rows.shape[1] < least_columns:
        raise InputError(f"{key} has {rows.shape[1]} columns. Expected z_low, z_high and then the values.")
    if not comments or "z_low" in comments[0]:
        raise InputError(
            f"{key} lacks its first comment, which says what it holds. Give the file as written."
        )
    return comments[0].lower(), rows


def _same_slices(tables: Any, suffix: str) -> np.ndarray:
    if any(not _same(rows[:, :2], tables[0][:, :2]) for rows in tables):
        raise InputError(
            f"{KEY}: the .{suffix} files have other redshift bins than the first .dat. Use one binning."
        )
    return tables[0][:, :2]


def _same(edges: np.ndarray, others: np.ndarray) -> bool:
    return edges.shape == others.shape and np.allclose(edges, others, rtol=0, atol=SAME_EDGE)


def _joint(stems: list[str], n_spec: int) -> np.ndarray:
    n_photo = len(stems)
    joint = np.zeros((n_spec * n_photo,) * 2)
    for j, stem in enumerate(stems):
        key = f"{KEY}: {Path(stem).name}.cov"
        matrix = np.array(number_rows(read_text(Path(_beside(stem, "cov")), KEY).splitlines(), key))
        if matrix.shape != (n_spec, n_spec):
            raise InputError(
                f"{key}: expected shape {(n_spec, n_spec)}, found {matrix.shape}. Give the matching file."
            )
        joint[j::n_photo, j::n_photo] = matrix
    return joint
