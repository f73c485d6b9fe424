"""What a user can set in a simulation. The fields are also the keys of its TOML file and its flags."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from .. import theory
from ..errors import InputError, check_choice, check_keys
from .kinds import MAX_BINS, Area, Bias, BiasSlope, Bins, Edges, Numbers, OneOrMore, Range, Redshift, Slope
from .references import Reference

PhotoZFamily = Literal[
    "gaussian", "heavy-tailed", "lopsided", "pile-up", "islands", "bumpy", "bimodal", "table"
]
PHOTO_Z_FAMILIES = get_args(PhotoZFamily)
MAX_STACK_VALUES = 5e8
MAX_JOINT_POINTS = 8000
MOCK, TRIAL, PATTERN, CATALOGUE, BIASES, KNOWLEDGE = range(6)  # independent random streams
GAUSSIAN_ONLY = (
    *("smooth_shells", "distortions", "bin_bias", "bin_bias_slope", "bin_bias_scatter", "bin_slope_scatter"),
    *("scale_bias", "spec_scale_bias", "spec_area_deg2", "references", "joint_covariance"),
)
_REPLACED_BY_REFERENCES = (
    *("spec_bias", "spec_bias_slope", "spec_z_min", "spec_z_max", "spec_slopes", "spec_area_deg2"),
    *("spec_jump_z", "spec_jump"),
)
_NEEDS = {
    "spec_jump": "spec_jump_z",
    **dict.fromkeys(("peak_z", "peak_width"), "peak_fraction"),
    **dict.fromkeys(("colour_shift", "colour_stretch"), "colour_samples"),
}

PRESETS: dict[str, dict[str, Any]] = {
    "des-y3": {},
    "small": {
        "area_deg2": 100,
        "galaxies": 100_000,
        "randoms": 2,
        "z_range": [0.4, 1.0],
        "n_shells": 6,
        "n_tomographic": 3,
        "photo_sigma": 0.04,
        "spec_fraction": 0.15,
        "pixel_deg": 0.04,
        "theta_edges": [0.08, 0.13, 0.2, 0.32, 0.5],
        "ell_edges": [100, 250, 500, 1000, 2000],
    },
}


class Simulation(Numbers):
    """The defaults are the preset `des-y3`."""

    mode: Literal["maps", "gaussian"] = "maps"
    """Draw `maps` of galaxies, or `gaussian` correlations."""
    noise_free: bool = False
    """Give the expected data, for a forecast."""
    sample: Literal["lens", "source"] | None = None
    """`lens` or `source`, for the survey file."""
    area_deg2: Area = 4180
    """Area of the photometry."""
    galaxies: float = Field(6.46e6, ge=100, le=1e10)
    """In all photo-z bins together."""
    z_range: Range = [0.6, 1.1]
    """Range of the shells."""
    n_shells: int = Field(10, ge=2, le=MAX_BINS)
    """Equal true-z shells."""
    n_photo: Bins | None = None
    """Equal photo-z bins, if not the shells."""
    z_edges: Edges[Redshift] | None = None
    """Unequal shells."""
    photo_edges: Edges[Redshift] | None = None
    """Unequal photo-z bins."""
    n_tomographic: Bins = 5
    """Reported bins, merged from the photo-z bins."""

    photo_z: PhotoZFamily = "heavy-tailed"
    """Family of photo-z errors."""
    photo_sigma: float = Field(0.025, ge=1e-4, le=1)
    """Their scatter, over 1 + z."""
    photo_offset: float = Field(0, ge=-0.5, le=0.5)
    """Their offset, over 1 + z."""
    table: str | None = None
    """Your own counts or P, (shell, photo), as `file.npy`."""
    parent_nz: list[Annotated[float, Field(ge=0.01, le=10)]] | None = None
    """`[z0, a, b]` of dN/dz = `z^a exp(-(z/z0)^b)` before the photo-z cut."""
    peak_fraction: OneOrMore[Annotated[float, Field(ge=0, le=0.9)]] = [0]
    """Each bin's share in a second peak."""
    peak_z: OneOrMore[Redshift] = [0.3]
    """That peak's redshift."""
    peak_width: OneOrMore[Annotated[float, Field(ge=0.005, le=2)]] = [0.1]
    """Its standard deviation."""
    smooth_shells: bool = False
    """Vary n(z) and bias within shells (G)."""

    bias: OneOrMore[Bias] = [1.9]
    """Photometric bias mid-range, or per shell."""
    bias_slope: BiasSlope = 0.6
    """Its db/dz."""
    spec_bias: OneOrMore[Bias] = [3]
    """Spectroscopic bias, likewise."""
    spec_bias_slope: BiasSlope = 1
    """Its db/dz."""
    bias_evolution: Literal["smooth", "bumpy"] = "smooth"
    """`bumpy` adds wiggles to both biases."""
    spec_fraction: float = Field(0.01, ge=0, le=1)
    """Spectroscopic over photometric galaxies."""
    spec_z_min: Redshift | None = None
    """No spectra below this."""
    spec_z_max: Redshift | None = None
    """No spectra above this."""
    spec_area_deg2: Area | None = None
    """The area with spectra (G)."""
    spec_jump_z: list[Redshift] | None = None
    """Where the spectroscopic bias jumps."""
    spec_jump: OneOrMore[Bias] = [1.3]
    """The factor of each jump."""
    references: list[Reference] = []  # several spectroscopic samples, in place of the one above

    bin_bias: OneOrMore[Bias] = [1]
    """Factor on each bin's bias (G)."""
    bin_bias_slope: OneOrMore[Annotated[float, Field(ge=-5, le=5)]] = [0]
    """Each bin's extra power of 1 + z (G)."""
    bin_bias_scatter: float = Field(0, ge=0, le=1)
    """Random scatter of ln `bin_bias` (G)."""
    bin_slope_scatter: float = Field(0, ge=0, le=2)
    """Random scatter of `bin_bias_slope` (G)."""
    scale_bias: float = Field(0, ge=-0.9, le=5)
    """The s of a bias factor `1 + sk/(1 + k)`, with k in 1/Mpc (G)."""
    spec_scale_bias: float = Field(0, ge=-0.9, le=5)
    """The same for the spectra (G)."""
    distortions: bool = False
    """Add redshift-space distortions (G)."""
    correlated_shells: bool = False
    """Correlate shells as theory predicts."""
    magnification: bool = False
    """Add lensing. Giving slopes turns it on."""
    slopes: OneOrMore[Slope] = [2]
    """Each bin's 2.5 dlog10(N)/dm."""
    spec_slopes: OneOrMore[Slope] = [2.5]
    """The same for the spectra."""
    outside: bool = False
    """Keep galaxies beyond the shells."""
    outside_reach: float = Field(0.2, ge=0.01, le=2)
    """How far beyond, in z."""
    systematic: float = Field(0, ge=0, le=0.5)
    """Rms of an imaging pattern in all bins."""
    spec_systematic: float = Field(0, ge=0, le=0.5)
    """Its rms in the spectra."""

    slope_error: float = Field(0, ge=0, le=5)
    """If above 0, write slopes with this error."""
    colour_samples: int = Field(0, ge=0, le=10_000)
    """Write so many n(z) from colours, whose centre is off by their scatter."""
    colour_shift: float = Field(0.01, ge=0, le=0.2)
    """Their error in redshift, over 1 + z."""
    colour_stretch: float = Field(0.1, ge=0, le=0.5)
    """Their relative error in width."""
    joint_covariance: bool = False
    """Write the covariance between all pairs (G)."""

    statistic: Literal["w", "cl"] = "w"
    """Giving `ell_edges` alone selects `cl`."""
    theta_edges: Edges[Annotated[float, Field(ge=1e-3, le=30)]] = (np.arange(1, 26) / 5).tolist()
    """Angular bins, in degrees."""
    ell_edges: Edges[Annotated[float, Field(ge=1, le=1e5)]] = np.geomspace(30, 1000, 13).round().tolist()
    """Multipole bands."""
    pixel_deg: float = Field(0.1, ge=5e-4, le=2)
    """Side of a map's pixel."""
    mocks: int = Field(100, ge=5, le=100_000)
    """Maps for the covariance."""
    trials: int = Field(1, ge=1, le=100_000)
    """Further realisations; the first is the survey."""
    randoms: float = Field(4, ge=0.1, le=100)
    """Random points per galaxy, in catalogues."""
    seed: int = Field(0, ge=0, lt=2**63)
    """Seed of everything random."""
    cosmology: dict[str, Any] = {}
    """Changes to `omega_m`, `omega_b`, `h`, `n_s` and `sigma8` of the paper's mock, MICE."""

    @field_validator("references", mode="before")
    @classmethod
    def _read_references(cls, tables: Any, read: ValidationInfo) -> list[Reference]:
        if not isinstance(tables, list) or not all(isinstance(table, Mapping) for table in tables):
            raise InputError("expected tables. Head each one with [[references]].")
        references = [
            Reference.parse({"name": f"reference{number}", **table}, f"reference {number}")
            for number, table in enumerate(tables, 1)
        ]
        if len({reference.name for reference in references} - {""}) < len(references):
            raise InputError("a name is empty or repeated. Give each its own.")
        # An area that was refused is absent, and its own message comes first.
        return [reference.counted(read.data.get("area_deg2", np.inf)) for reference in references]

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.cosmology.update(theory.check_cosmology(theory.MICE | self.cosmology))
        self._check_together()
        self._check_effects()
        self._check_size()
        return self

    def _check_together(self) -> None:
        if np.diff(self.shell_edges).min() < 0.999 * theory.MIN_SHELL_WIDTH:
            name = "n_shells" if self.z_edges is None else "z_edges"
            raise InputError(f"{name}: shells must be at least {theory.MIN_SHELL_WIDTH} wide. Use fewer.")
        if (self.photo_z == "table") != (self.table is not None):
            raise InputError("table: it goes with photo_z = 'table'. Give both or neither.")
        if self.table is not None and self.outside:
            raise InputError("outside: a table holds no galaxies outside the shells. Use another photo_z.")
        if self.spec_fraction > 0 and not len(self.spec_rows):
            raise InputError(
                "spec_z_min, spec_z_max: no shell lies between them. Widen them or set spec_fraction = 0."
            )
        n_shells, n_photo = len(self.shell_edges) - 1, len(self.bin_edges) - 1
        per_bin = ("slopes", "bin_bias", "bin_bias_slope", "peak_fraction", "peak_z", "peak_width")
        lengths = dict.fromkeys(per_bin, n_photo) | dict.fromkeys(("bias", "spec_bias"), n_shells)
        lengths |= {"spec_slopes": len(self.spec_rows), "spec_jump": len(self.spec_jump_z or [0])}
        self.check_lengths(lengths)

    def _check_effects(self) -> None:
        changed = [name for name in (*GAUSSIAN_ONLY, *_REPLACED_BY_REFERENCES) if self.differs(name)]
        for name in changed:
            if name in GAUSSIAN_ONLY and self.mode == "maps":
                raise InputError(f"{name}: maps and catalogues cannot have it. Use mode = 'gaussian'.")
            if name in _REPLACED_BY_REFERENCES and self.references:
                raise InputError(f"{name}: [[references]] describe the spectra. Remove it, and set it there.")
        if self.references and self.spec_fraction:
            raise InputError("spec_fraction: [[references]] describe the spectra. Remove it.")
        for area in (self.spec_area_deg2, *(reference.area_deg2 for reference in self.references)):
            if area is not None and area > self.area_deg2:
                raise InputError(
                    f"area_deg2: the spectra cover {area:g}, which is more. Give only the overlap."
                )
        for name in ("smooth_shells", "parent_nz"):
            if self.differs(name) and self.table is not None:
                raise InputError(f"{name}: a table already sets n(z). Remove one of the two.")
        if self.parent_nz is not None and len(self.parent_nz) != 3:
            raise InputError(f"parent_nz: found {len(self.parent_nz)} numbers. Give z0, a and b.")
        if 0 < self.colour_samples < 5:
            raise InputError("colour_samples: so few cannot show an uncertainty. Give 0, or 5 or more.")

    def _check_size(self) -> None:
        n_photo, n_scales = len(self.bin_edges) - 1, len(self.scale_edges) - 1
        n_spec = len(self.spec_rows) + sum(reference.n_slices for reference in self.references)
        if n_spec > 2 * MAX_BINS:
            raise InputError(
                f"references: found {n_spec} slices, and the limit is {2 * MAX_BINS}. Use fewer."
            )
        points = n_photo * (n_photo + 1 + 2 * n_spec) // 2 * n_scales
        if self.joint_covariance and points > MAX_JOINT_POINTS:
            raise InputError(
                f"joint_covariance: it would span {points} points, and the limit is {MAX_JOINT_POINTS}. "
                "Use fewer bins or scales, or let the fit build it."
            )
        values = (self.n_mocks + self.trials + n_scales) * (n_photo + n_spec) ** 2 * n_scales
        if values > MAX_STACK_VALUES:
            raise InputError(
                f"mocks, trials: the output would hold {values:.2g} values, and the limit is "
                f"{MAX_STACK_VALUES:.0e}. Use fewer realisations, bins or scales."
            )

    def differs(self, name: str) -> bool:
        """Whether this setting is other than its default."""
        return getattr(self, name) != self.keys()[name].default

    @property
    def n_mocks(self) -> int:
        """The Gaussian mode knows its covariance, and needs none."""
        return self.mocks if self.mode == "maps" else 0

    def rng(self, stream: int, index: int = 0) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(stream, index)))

    @property
    def shell_edges(self) -> np.ndarray:
        if self.z_edges is not None:
            return np.array(self.z_edges)
        return np.linspace(self.z_range[0], self.z_range[1], self.n_shells + 1).round(10)

    @property
    def bin_edges(self) -> np.ndarray:
        """Edges of the photo-z bins."""
        if self.photo_edges is not None:
            return np.array(self.photo_edges)
        shells = self.shell_edges
        return (
            shells if self.n_photo is None else np.linspace(shells[0], shells[-1], self.n_photo + 1).round(10)
        )

    @property
    def scale_edges(self) -> np.ndarray:
        return np.array(self.theta_edges if self.statistic == "w" else self.ell_edges)

    @property
    def spec_rows(self) -> np.ndarray:
        """The shells with spectroscopy, from 0."""
        z = centres(self.shell_edges)
        highest = np.inf if self.spec_z_max is None else self.spec_z_max
        return np.flatnonzero((z >= (self.spec_z_min or 0)) & (z <= highest) & (self.spec_fraction > 0))

    @property
    def tomography(self) -> list[list[int]]:
        bins = np.arange(1, len(self.bin_edges))
        return [group.tolist() for group in np.array_split(bins, min(self.n_tomographic, len(bins)))]


def centres(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def resolve_settings(given: Mapping[str, Any], folder: Path = Path()) -> Simulation:
    """The preset that `given` names, changed by its other keys. A table's path is relative to `folder`."""
    check_keys("simulation", given, ["preset", *Simulation.keys()])
    changes = dict(given)
    preset = changes.pop("preset", "des-y3")
    check_choice("preset", preset, PRESETS)
    if isinstance(changes.get("table"), str | Path):
        changes["table"] = str((folder / changes["table"]).absolute())
        changes.setdefault("photo_z", "table")
    if "ell_edges" in changes and "theta_edges" not in changes:
        changes.setdefault("statistic", "cl")
    # A value for a switch that is off would otherwise be ignored in silence.
    for detail, switch in (
        ("slopes", "magnification"),
        ("spec_slopes", "magnification"),
        ("outside_reach", "outside"),
        ("slope_error", "magnification"),
    ):
        if detail in changes:
            changes.setdefault(switch, True)
    if changes.keys() & GAUSSIAN_ONLY:
        changes.setdefault("mode", "gaussian")
    if changes.get("noise_free"):  # maps have no exact expectation, and a forecast draws none
        changes["mode"] = "gaussian"
    if changes.get("references"):
        changes.setdefault("spec_fraction", 0)
    settings = Simulation.parse(PRESETS[preset] | changes)
    for detail, needed in _NEEDS.items():
        if needed not in changes and settings.differs(detail):
            raise InputError(f"{detail}: it has no effect without {needed}. Give both or neither.")
    return settings
