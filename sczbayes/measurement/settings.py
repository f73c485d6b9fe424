"""From the catalogues file to what is to be measured: the samples, their bins and their angles."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..common.survey_keys import KnownKeys
from ..errors import InputError
from ..io.file_keywords import file_keywords, in_file_terms
from ..survey.scales import Scales, megaparsecs_per
from ..survey.validation.binning import in_degrees, photo_binning, sky_area
from ..survey.validation.limits import MAX_PATCHES, check_count
from ..survey.validation.values import increasing
from ..theory import FIDUCIAL, Cosmology
from .catalogues_file import CataloguesFile, ReferenceKeys, ScaleKeys
from .pairs import Binning
from .sample_settings import SampleSettings, sample_settings

NO_SCALES = "theta_edges: this is required. Add, for example, theta_edges = [0.5, 1, 2, 4]."


@dataclass(frozen=True)
class Reference:
    """A spectroscopic sample, and the scales on which it is measured."""

    sample: SampleSettings
    slices: np.ndarray  # (slice, 2) in redshift
    scales: Scales
    binnings: tuple[Binning, ...]  # those scales as angles, for each slice
    area_deg2: float | None  # of the overlap with the photo-z sample, if the user gives it


@dataclass(frozen=True)
class MeasureSettings:
    z_edges: np.ndarray
    photo: SampleSettings
    binning: Binning | None  # the angles of SC
    references: tuple[Reference, ...]
    patches: int
    exact: bool
    survey_facts: dict[str, Any]  # keywords of the Survey that no catalogue can tell

    @property
    def largest_angle(self) -> float:
        """Degrees."""
        binnings = [self.binning, *(binning for ref in self.references for binning in ref.binnings)]
        return max(binning.edges[-1] for binning in binnings if binning)


def measure_settings(document: dict[str, Any], folder: Path) -> MeasureSettings:
    file = CataloguesFile.parse(document)
    z_edges, photo_edges, n_photo = photo_binning(file.z_edges, file.photo_edges, file.photo_bins)
    check_count("patches", file.patches, MAX_PATCHES, "patches", "Use fewer.")
    if file.bin_slop > 1:
        raise InputError(f"bin_slop: {file.bin_slop:g} blurs the bins by more than their width. Use 0 to 1.")
    binning = None if file.theta_edges is None else _angles(file, file, "")

    if not file.photo.bin and photo_edges is None:
        raise InputError('photo_bins: bins without edges need labels. Add bin = "COLUMN" under [photo].')
    if file.photo.bin and file.photo_edges is None:
        photo_edges = None
    photo = sample_settings("photo", "photo", file.photo, photo_edges, folder, file.photo_bins and n_photo)
    facts = _survey_facts(file, folder, photo.n_bins)
    cosmology = Cosmology.of(facts.get("cosmology") or FIDUCIAL)
    references = tuple(_reference(*named, file, cosmology, folder) for named in _named_references(file))
    if not references and binning is None:
        raise InputError(NO_SCALES)
    bare = [reference.sample.name for reference in references if reference.sample.randoms is None]
    if photo.randoms is None and (bare or not references):
        which = (
            "no sample has randoms" if len(bare) == len(references) else f"neither it nor {bare[0]} has any"
        )
        raise InputError(
            f'[photo] randoms: {which}. Add randoms = "FILE" or mask = "FILE" for the footprint.'
        )
    return MeasureSettings(z_edges, photo, binning, references, file.patches, file.counting == "exact", facts)


def _survey_facts(file: CataloguesFile, folder: Path, n_photo: int | None) -> dict[str, Any]:
    known = KnownKeys.model_construct(**{key: getattr(file, key) for key in KnownKeys.model_fields})
    with in_file_terms() as labels:
        stated = file_keywords(known, folder, labels, n_photo)
    area = {} if file.area_deg2 is None else {"area_deg2": sky_area(file.area_deg2)}
    return {"name": folder.resolve().name, "tomography": None} | stated | area


def _named_references(file: CataloguesFile) -> list[tuple[str, str, ReferenceKeys]]:
    """The name, the section's name in messages, and the keys of each reference sample."""
    sections = file.spec if isinstance(file.spec, list) else [file.spec]
    found: list[tuple[str, str, ReferenceKeys]] = []
    for keys in sections:
        if keys.name is None and len(sections) > 1:
            raise InputError('[spec] name: it is missing. Give each sample its own, as in name = "lrg".')
        name = keys.name or "spec"
        if name in [earlier for earlier, _, _ in found]:
            raise InputError(f"[spec] name: two samples are called '{name}'. Give each its own name.")
        found.append((name, f"spec {name}" if len(sections) > 1 else "spec", keys))
    return found


def _angles(keys: ScaleKeys, file: CataloguesFile, where: str) -> Binning:
    if (unit := keys.theta_unit or file.theta_unit) is None:
        raise InputError(f'{where}theta_unit: this is required. Add, for example, theta_unit = "arcmin".')
    key = f"{where}theta_edges"
    return Binning(tuple(_bins(key, in_degrees(key, keys.theta_edges, unit))), float(file.bin_slop))


def _bins(key: str, edges: np.ndarray) -> np.ndarray:
    if len(edges) < 2:
        raise InputError(f"{key}: one edge makes no bin. Give at least two.")
    return edges


def _reference(
    name: str, where: str, keys: ReferenceKeys, file: CataloguesFile, cosmology: Cosmology, folder: Path
) -> Reference:
    key, shells = f"[{where}] z_edges", increasing("z_edges", file.z_edges)
    edges = shells if keys.z_edges is None else _bins(key, increasing(key, keys.z_edges))
    if edges[0] < shells[0] - 1e-9 or edges[-1] > shells[-1] + 1e-9:
        raise InputError(
            f"{key}: the slices reach beyond the shells. Widen the z_edges at the top of the file."
        )
    slices, own = np.column_stack([edges[:-1], edges[1:]]), keys.model_fields_set

    if {"theta_edges", "r_edges"} <= own:
        raise InputError(f"[{where}] r_edges: theta_edges is given too. Keep one of the two.")
    for unit, scale in (("theta_unit", "theta_edges"), ("r_unit", "r_edges"), ("r_kind", "r_edges")):
        if unit in own and scale not in own:
            raise InputError(f"[{where}] {unit}: it has no {scale} beside it. Add them, or remove {unit}.")
    stated, prefix = (keys, f"[{where}] ") if {"theta_edges", "r_edges"} & own else (file, "")
    if stated.r_edges is not None:
        if (length := keys.r_unit or file.r_unit) is None:
            raise InputError(
                f'{prefix}r_unit: separations need a unit. Add r_unit = "Mpc", "Mpc/h" or "kpc".'
            )
        key, kind = f"{prefix}r_edges", keys.r_kind if "r_kind" in own else file.r_kind
        r = _bins(key, increasing(key, stated.r_edges, positive=True))
        # Divided, since the names of stored counts hang on the last digit of their angles.
        r = r / cosmology.h if length == "Mpc/h" else r * megaparsecs_per(length, cosmology)
        z = slices.mean(axis=1, keepdims=True)
        angles = r / cosmology.distance(z) * (1 + z if kind == "physical" else 1)
        binnings = tuple(Binning(tuple(in_degrees(key, row, "rad")), float(file.bin_slop)) for row in angles)
        scales = Scales(kind, low=r[:-1], high=r[1:])
    elif stated.theta_edges is not None:
        binnings = (_angles(stated, file, prefix),) * len(slices)
        scales = binnings[0].scales()
    else:
        raise InputError(NO_SCALES)
    area = file.spec_area_deg2 if keys.spec_area_deg2 is None else keys.spec_area_deg2
    area = None if area is None else sky_area(area, "spec_area_deg2")
    return Reference(sample_settings(name, where, keys, edges, folder), slices, scales, binnings, area)
