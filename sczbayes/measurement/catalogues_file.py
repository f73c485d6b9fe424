"""The keys of the catalogues file."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StringConstraints, model_validator

from ..common.schema import Section
from ..common.survey_keys import KnownKeys
from ..errors import InputError

Text = Annotated[str, StringConstraints(pattern=r"^[^\x00]*[^\x00\s][^\x00]*$"), "text in quotes"]
Texts = Annotated[Text | list[Text], "text in quotes, or a list of such"]
Numbers = Annotated[list[float], "a list of increasing numbers"]
AngleUnit = Literal["deg", "arcmin", "rad"]
WHOLE = BeforeValidator(
    lambda value: int(value) if isinstance(value, float) and value.is_integer() else value
)
Value = bool | int | float | str


class Range(Section):
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _holds_something(self) -> Self:
        if (self.min, self.max) == (None, None) or (None not in (self.min, self.max) and self.min > self.max):  # type: ignore[operator]
            raise InputError("a range needs min, max, or a min below its max.")
        return self


Selection = Annotated[
    dict[str, Value | Annotated[list[Value], Field(min_length=1)] | Range],
    "a table of columns, each with a value, a list or a range, as in { ZWARN = 0, MAG = { max = 22.5 } }",
]


class CatalogueKeys(Section):
    file: Texts
    """A file, a folder of Parquet files, a glob such as `"tiles/*.fits"`, or a list of them."""
    join: Texts | None = None
    """Files with more columns of the same rows, in the order of `file`."""
    select: Selection | None = None
    """The rows to keep."""
    ra: Text = "ra"
    """The column of right ascensions, in any case."""
    dec: Text = "dec"
    """The column of declinations."""
    z: Text = "z"
    """The column of redshifts."""
    bin: Text | None = None
    """A column of bin labels, in place of `z`."""
    weight: Texts | None = None
    """A column of weights, or a list of columns to multiply."""
    region: Text | None = None
    """A column that names parts of the sky, each normalised by itself."""
    unit: AngleUnit | None = None
    """Of `ra` and `dec`. By default the file's own, or else degrees."""
    table: Text | None = None
    """The FITS extension or HDF5 group, if several hold the columns."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of a text table, if it is ambiguous."""


class MapKeys(Section):
    nside: Annotated[int, Field(ge=1), WHOLE] | None = None
    ordering: Text | None = None


class MaskKeys(MapKeys):
    file: Text
    column: Text | None = None
    randoms_per_galaxy: Annotated[float, Field(gt=0)] | None = None


class ConditionKeys(MapKeys):
    file: Texts
    columns: Texts | None = None


class SampleKeys(CatalogueKeys):
    labels: list[Annotated[int, Field(ge=0), WHOLE]] | None = None
    """The label of each bin, in order."""
    randoms: Texts | CatalogueKeys | None = None
    """Files, given like `file`, or a section with the keys above."""
    randoms_weight: Texts | None = None
    """The randoms' weights, if they are named differently."""
    mask: Text | MaskKeys | None = None
    """A HEALPix map of coverage, in place of `randoms`."""
    conditions: Text | ConditionKeys | list[Text | ConditionKeys] | None = None
    """HEALPix maps of observing conditions to clean the sample with."""


class ScaleKeys(Section):
    theta_edges: Numbers | None = None
    """The edges of the angular bins."""
    theta_unit: AngleUnit | None = None
    """`deg`, `arcmin` or `rad`."""
    r_edges: Numbers | None = None
    """The edges of bins in separation, for the reference samples."""
    r_unit: Literal["Mpc", "Mpc/h", "kpc", "kpc/h"] | None = None
    """`Mpc`, `Mpc/h`, `kpc` or `kpc/h`."""
    r_kind: Literal["comoving", "physical"] = "comoving"
    """Or `physical`."""
    spec_area_deg2: float | None = None
    """The overlap of the spectra with the photometry. By default it is estimated."""


class ReferenceKeys(ScaleKeys, SampleKeys):
    name: Text | None = None
    z_edges: Numbers | None = None


class CataloguesFile(KnownKeys, ScaleKeys):
    z_edges: Numbers
    photo_edges: Numbers | None = None
    photo_bins: Annotated[int, Field(ge=1), WHOLE] | None = None
    area_deg2: float | None = None
    """The area of the photometry. By default it is estimated."""
    patches: Annotated[int, Field(ge=3), WHOLE] = 40
    """The number of jackknife patches."""
    counting: Literal["auto", "exact"] = "auto"
    """`exact` counts pairs with TreeCorr at every angle, however large the catalogues."""
    bin_slop: Annotated[float, Field(ge=0)] = 0  # slop biases w(theta) by more than a wide survey's errors
    """TreeCorr's tolerance, up to 1. Above 0 it adds errors that the jackknife misses."""
    photo: SampleKeys
    spec: ReferenceKeys | list[ReferenceKeys] = []
