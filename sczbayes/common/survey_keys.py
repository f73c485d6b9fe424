"""The sections of the survey file that `Survey` and the catalogues file take too.

They import no NumPy, so that a misspelt file is refused at once. Ranges and shapes are checked by `Survey`.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from ..errors import InputError
from .schema import Section

ARRAY = "an array"
Array = Annotated[Any, ARRAY]  # numbers, or the name of a file that holds them
Count = Annotated[float | None, "a whole number"]


def keyword(name: str) -> Any:
    """For a key that `Survey` knows by another name."""
    return Field(None, serialization_alias=name)


class Keys(Section):
    # A parent class whose keys go together into one keyword of `Survey`, and that keyword.
    GROUP: ClassVar[tuple[type["Keys"], str] | None] = None

    @classmethod
    def keyword_of(cls) -> dict[str, str]:
        """The keyword of `Survey` for each key outside the group."""
        grouped = cls.GROUP[0].model_fields if cls.GROUP else ()
        return {
            k: field.serialization_alias or k for k, field in cls.model_fields.items() if k not in grouped
        }

    def stated(self) -> dict[str, Any]:
        return {key: value for key, value in self if value is not None}

    def keywords(self) -> dict[str, Any]:
        names, stated = self.keyword_of(), self.stated()
        found = {names[key]: stated.pop(key) for key in names if key in stated}
        return found | {self.GROUP[1]: stated} if self.GROUP and stated else found


class ScaleKeys(Keys):
    theta: Array = None
    """Centres of the bins in angle"""
    theta_edges: Array = None
    """Their edges"""
    theta_unit: Literal["deg", "arcmin", "rad"] | None = None
    """`deg`, `arcmin` or `rad`; default the top-level one"""
    ell: Array = None
    """Centres in multipole"""
    ell_edges: Array = None
    """Their edges"""
    r: Array = None
    """Centres in separation, at each slice's redshift"""
    r_edges: Array = None
    """Their edges"""
    r_unit: Literal["Mpc", "Mpc/h", "kpc", "kpc/h"] | None = None
    """`Mpc`, `Mpc/h`, `kpc` or `kpc/h`, with the cosmology's h"""
    r_kind: Literal["comoving", "physical"] | None = None
    """`comoving` (the default) or `physical`"""
    weight_power: float | None = None
    """Each bin is averaged with the weight xᵖ dx. The default, 1, weighs by area"""


class Sc(ScaleKeys):
    GROUP = ScaleKeys, "sc_scales"
    data: Array = keyword("sc")
    """(photo, photo, d)"""
    error: Array = keyword("sc_error")
    """Standard deviations, shaped like `data`"""
    covariance: Array = keyword("sc_covariance")
    """One matrix a pair: (photo, photo, d, d)"""
    triangle: Literal["upper", "lower", "mean"] | None = None
    """`upper`, `lower` or `mean`: what to use of asymmetric data"""
    cut: Array = keyword("sc_cut")
    """Shaped like `data`: 1 at points that are left out on purpose"""


class Cz(ScaleKeys):
    GROUP = ScaleKeys, "cz_scales"
    name: str | list[str] | None = keyword("reference_names")
    """The reference's label"""
    data: Array = keyword("cz")
    """(spec, photo, d), or (spec, photo) for one number a pair"""
    error: Array = keyword("cz_error")
    """As in `[sc]`"""
    covariance: Array = keyword("cz_covariance")
    """As in `[sc]`"""
    cut: Array = keyword("cz_cut")
    """As in `[sc]`"""
    covariance_by_bin: Array = keyword("cz_covariance_by_bin")
    """(photo, spec, spec), for one number a pair"""
    matrix: Array = keyword("cz_matrix")
    """The covariance of all this reference's points"""
    order: str | list[str] | None = keyword("cz_order")
    """[Its axes](#the-order-of-a-matrix)"""
    shells: Array = None
    """The shell of each row; default 1, 2, …"""
    z_edges: Array = keyword("spec_edges")
    """In place of `shells`, its own slices: edges, or `[low, high]` pairs"""
    spec_auto: Array = None
    """The spectra's own correlations: (spec, d) or (spec, spec, d)"""
    spec_auto_error: Array = None
    """Their standard deviations"""
    bias: Array = keyword("spec_bias")
    """In place of `spec_auto`, the linear bias"""
    bias_error: Array = keyword("spec_bias_error")
    """Its standard deviation; 0 fixes it. Default 5%"""
    normalised: Annotated[Any, "true or false"] = keyword("spec_normalised")
    """`true` for estimates of n(z) b(z), in place of correlations"""
    slopes: Array = keyword("spec_slopes")
    """This reference's magnification slopes"""
    slope_error: Array = keyword("spec_slope_error")
    """Their standard deviation"""
    spec_counts: Array = None
    """This reference's spectra in each row"""
    spec_area_deg2: Array = None
    """This reference's overlap with the photometry"""

    @classmethod
    def reference(cls, table: Mapping[str, Any], number: int) -> tuple["Cz", str]:
        """One table of [[cz]], counted from 0, and how messages name it."""
        named = {"name": f"spec{number + 1}", **table}
        where = f"[[cz]] {named['name']}"
        try:
            return cls.parse(named), where
        except InputError as error:
            raise InputError(f"{where}{':' * str(error).startswith('unknown')} {error}") from None


class Covariance(Keys):
    matrix: Array = keyword("covariance")
    """The covariance of all points"""
    order: str | list[str] | None = keyword("covariance_order")
    """[Its axes](#the-order-of-a-matrix)"""
    sc_realisations: Array = None
    """Mocks or resamplings of SC, realisation first"""
    cz_realisations: Array = None
    """The same ones of CZ"""
    kind: Literal["mocks", "jackknife", "bootstrap"] | None = keyword("realisation_kind")
    """`mocks` (the default), `bootstrap`, or `jackknife` for leave-one-out estimates"""
    n_realisations: Count = None
    """How many a given covariance came from, unless it is already corrected for that"""


class Magnification(Keys):
    photo_slopes: Array = None
    """The [number-count slope](conventions.md#correlations) α of each photo-z bin"""
    spec_slopes: Array = None
    """That of each row of CZ"""
    slope_error: float | None = None
    """Their standard deviation; default 0.15"""
    photo_slope_error: Array = None
    """The same for each bin"""
    spec_slope_error: Array = None
    """The same for each row"""
    convention: Literal["alpha", "alpha-1", "s", "C"] | None = keyword("slope_convention")
    """How the file's slopes are quoted: `alpha` (the default), `alpha-1`, `s` = α/2.5, or `C` = 2(α−1)"""


class ColourKeys(Keys):
    nz: Array = None
    """n(z) from colours, as densities: (sample, photo, z), (photo, z), or [other tools' files](formats.md)"""
    z: Array = None
    """Its grid, for points joined by straight lines"""
    z_edges: Array = None
    """Its grid, for a histogram"""
    shift_error: Array = None
    """The standard deviation of each mean redshift, beyond any ensemble's scatter"""
    width_error: Array = None
    """The same for each width, as a fraction"""


class Prior(ColourKeys):
    GROUP = ColourKeys, "colours"
    P_samples: Array = None
    """In place of `nz`, fractions in the shells: (sample, shell, photo)"""
    z_range: Array = None
    """One `[low, high]`, or one a bin, outside which n(z) is zero"""
    bias_slope: Array = None
    """d ln b / d ln(1+z) within each bin"""
    bias_slope_error: Array = None
    """Its standard deviation"""


class Theory(Keys):
    cosmology: dict[str, Any] | None = None
    """`omega_m`, `omega_b`, `h`, `n_s` and `sigma8`; default Planck 2018"""
    matter: Array = None
    """Your own matter correlation, (shell, d). The default model uses it only without stated scales"""


class Reference(Keys):
    P: Array = keyword("reference_P")
    """(shell, photo): a truth or fiducial for `e_z`. It never enters the fit"""
    mean_z: Array = keyword("reference_mean_z")
    """One a bin, for a truth that reaches outside `z_edges`"""


class KnownKeys(Keys):
    """What no measurement of correlations can tell."""

    name: Annotated[str | int | None, "text in quotes"] = None
    """A label"""
    sample: Literal["lens", "source"] | None = None
    """`lens` or `source`: it chooses the report's requirements and the exported tracers' quantity"""
    tomography: Annotated[Any, "groups of photo-z bins, such as [[1, 2], [3, 4]]"] = None
    """Groups of photo-z bins, merged by `photo_counts` into the reported bins; default one each"""
    magnification: Magnification | None = None
    prior: Prior | None = None
    theory: Theory | None = None
    reference: Reference | None = None
