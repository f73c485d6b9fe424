"""The keys of the survey file. Those that it shares with `Survey` are in `common.survey_keys`."""

from typing import Annotated, Any, Literal

from pydantic import model_validator

from ..common.schema import Section, subsections
from ..common.survey_keys import ARRAY, Array, Count, Covariance, Cz, KnownKeys, Sc
from ..errors import InputError

FileName = Annotated[str, "a file's name in quotes"]


class Sacc(Section):
    file: FileName
    photo_tracers: Annotated[list[str] | None, "a list of tracers, in the order of the bins"] = None
    spec_tracers: list[str] = []
    shells: list[int] | None = None
    data_type: str | None = None
    theta_unit: Literal["deg", "arcmin", "rad"] | None = None


class LongTable(Section):
    file: FileName
    columns: Annotated[dict[str, str], 'names by role, such as columns = { value = "w_obs" }'] = {}
    first_bin: Literal[0, 1] = 1
    decimal: Literal[".", ","] | None = None


class PairFiles(Section):
    """Patterns such as "w_{i}_{j}.dat"."""

    sc: FileName | None = None
    cz: FileName | None = None
    spec_auto: FileName | None = None
    first_bin: Literal[0, 1] | None = None


class TreeCorr(PairFiles):
    theta_unit: Literal["deg", "arcmin", "rad", "arcsec", "hour"] | None = None


class Cute(PairFiles):
    layout: Literal["current", "pre-2016", "cuda"] | None = None


class Yaw(Section):
    files: Annotated[list[str], 'one name per photo-z bin, such as files = ["bin1.dat"]']
    reference_corrected: bool | None = None


class TwoPoint(Section):
    file: FileName
    sc: str | None = None


class SurveyFile(KnownKeys):
    z_edges: Annotated[Any, "the shells' edges, such as z_edges = [0.2, 0.4, 0.6]", ARRAY]
    """Edges of the true-z shells. They should span all the galaxies"""
    photo_edges: Array = None
    """Edges of the photo-z bins; default `z_edges`"""
    photo_bins: Count = None
    """Their number, in place of edges, for samples not cut in photo-z"""
    theta: Array = None
    """Bin centres, for probes without [scales of their own](#scales)"""
    theta_unit: Literal["deg", "arcmin", "rad"] | None = None
    """`deg`, `arcmin` or `rad`"""
    ell: Array = None
    """Multipoles, in place of `theta`"""
    scales: str | list[str] | None = None
    """A [range to keep](#cuts), such as `"4-32 arcmin"`"""
    area_deg2: float | None = None
    """Area of the footprint"""
    spec_area_deg2: Array = None
    """Area that the spectra share with it; default `area_deg2`"""
    photo_counts: Array = None
    """Galaxies per photo-z bin"""
    spec_counts: Array = None
    """Spectra per row of CZ"""
    notes: str | list[str] | None = None
    """Sentences that every fit repeats as warnings"""
    sc: Sc | None = None
    cz: Cz | list[dict[str, Any]] | None = None
    covariance: Covariance | None = None
    # Other tools' files, which stand for the data of [sc] and [cz].
    sacc: Sacc | None = None
    table: LongTable | None = None
    treecorr: TreeCorr | None = None
    cute: Cute | None = None
    yaw: Yaw | None = None
    twopoint: TwoPoint | None = None

    @classmethod
    def sections(cls) -> dict[str, Any]:
        return {name: own for name, field in cls.keys().items() for own in subsections(field.annotation)}

    @model_validator(mode="before")
    @classmethod
    def _check_placement(cls, document: dict[str, Any]) -> dict[str, Any]:
        """In TOML a key belongs to the last section above it, which surprises those who append one."""
        sections = {name: own.keys() for name, own in cls.sections().items()}
        for name, value in document.items():
            if name in sections:
                for table in value if isinstance(value, list) and name == "cz" else [value]:
                    if not isinstance(table, dict):
                        keys = ", ".join(sections[name])
                        raise InputError(
                            f"{name}: expected a section. Write [{name}] on a line, then any of: {keys}."
                        )
                    for key in sorted({*table} & {*cls.keys()} - {*sections, *sections[name]}):
                        raise InputError(
                            f"[{name}]: '{key}' does not belong here. Move it above the first section."
                        )
            elif name not in cls.model_fields and (
                homes := [f"[{n}]" for n in sections if name in sections[n]]
            ):
                raise InputError(
                    f"top level: '{name}' belongs in a section. Move it under {' or '.join(homes)}."
                )
        return document
