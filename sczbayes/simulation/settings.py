"""What a user can set in a simulation. The fields are also the keys of its TOML file and its flags."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from .. import theory
from ..errors import InputError, check_choice, check_keys
from .references import read_references
from .rules import MAX_BINS, REDSHIFTS, check_fields, check_lengths, setting

PHOTO_Z_FAMILIES = ("gaussian", "heavy-tailed", "lopsided", "pile-up", "islands", "bumpy", "bimodal", "table")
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


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The defaults are the preset `des-y3`. After construction, lists are tuples."""

    mode: str = setting("maps", str, "draw lognormal maps, or the correlations", ("maps", "gaussian"))
    area_deg2: float = setting(4180, float, "area of the square patch", (0.1, 20_000))
    galaxies: float = setting(6.46e6, float, "galaxies in all photo-z bins together", (100, 1e10))
    z_range: Any = setting((0.6, 1.1), float, "lowest and highest redshift", REDSHIFTS, "always")
    n_shells: int = setting(10, int, "equal true-z shells in z_range", (2, MAX_BINS))
    n_photo: Any = setting(None, int, "equal photo-z bins (default: the shells)", (1, MAX_BINS))
    z_edges: Any = setting(None, float, "shell edges, in place of z_range and n_shells", REDSHIFTS, "always")
    photo_edges: Any = setting(None, float, "photo-z edges, in place of n_photo", REDSHIFTS, "always")
    n_tomographic: int = setting(5, int, "reported bins, merged from the photo-z bins", (1, MAX_BINS))

    photo_z: str = setting("heavy-tailed", str, "family of photo-z errors", PHOTO_Z_FAMILIES)
    photo_sigma: float = setting(0.025, float, "photo-z scatter over 1 + z", (1e-4, 1))
    photo_offset: float = setting(0, float, "photo-z offset over 1 + z", (-0.5, 0.5))
    table: Any = setting(None, str, "file with galaxy counts or P, (shell, photo), for the family 'table'")
    parent_nz: Any = setting(
        None, float, "z0, a, b of dN/dz = z^a exp(-(z / z0)^b) before the photo-z cut", (0.01, 10), "always"
    )
    peak_fraction: Any = setting(0, float, "share of each photo-z bin in a second peak", (0, 0.9), "optional")
    peak_z: Any = setting(0.3, float, "that peak's redshift: one, or one per bin", REDSHIFTS, "optional")
    peak_width: Any = setting(0.1, float, "its standard deviation", (0.005, 2), "optional")
    smooth_shells: bool = setting(False, bool, "let n(z) and the bias vary within each shell")

    bias: Any = setting(1.9, float, "photometric bias mid-range, or one per shell", (0.1, 10), "optional")
    bias_slope: float = setting(0.6, float, "its change per unit redshift", (-20, 20))
    spec_bias: Any = setting(
        3, float, "spectroscopic bias mid-range, or one per shell", (0.1, 10), "optional"
    )
    spec_bias_slope: float = setting(1, float, "its change per unit redshift", (-20, 20))
    bias_evolution: str = setting("smooth", str, "bumpy adds wiggles to both biases", ("smooth", "bumpy"))
    spec_fraction: float = setting(0.01, float, "spectroscopic over photometric galaxies; 0: none", (0, 1))
    spec_z_min: Any = setting(None, float, "no spectroscopy in shells centred below this", REDSHIFTS)
    spec_z_max: Any = setting(None, float, "no spectroscopy in shells centred above this", REDSHIFTS)

    spec_area_deg2: Any = setting(None, float, "the part of the area that has spectra", (0.1, 20_000))
    spec_jump_z: Any = setting(None, float, "where the spectroscopic bias jumps", REDSHIFTS, "always")
    spec_jump: Any = setting(1.3, float, "the factor of each jump", (0.1, 10), "optional")
    references: Any = ()  # several spectroscopic samples, in place of the one above

    bin_bias: Any = setting(1, float, "factor on the bias of each photo-z bin", (0.1, 10), "optional")
    bin_bias_slope: Any = setting(0, float, "each bin's extra d ln b / d ln(1 + z)", (-5, 5), "optional")
    bin_bias_scatter: float = setting(0, float, "random scatter added to ln bin_bias", (0, 1))
    bin_slope_scatter: float = setting(0, float, "random scatter added to bin_bias_slope", (0, 2))
    scale_bias: float = setting(0, float, "relative rise of the photometric bias to small scales", (-0.9, 5))
    spec_scale_bias: float = setting(0, float, "the same for the spectroscopic bias", (-0.9, 5))
    distortions: bool = setting(False, bool, "add redshift-space distortions")
    correlated_shells: bool = setting(False, bool, "correlate the shells as theory predicts")
    magnification: bool = setting(False, bool, "lens the galaxies by the matter in front of them")
    slopes: Any = setting(2, float, "2.5 dlog10 N / dm: one, or one per photo-z bin", (-5, 10), "optional")
    spec_slopes: Any = setting(
        2.5, float, "the same: one, or one per spectroscopic shell", (-5, 10), "optional"
    )
    outside: bool = setting(False, bool, "keep galaxies whose true redshift is outside the shells")
    outside_reach: float = setting(0.2, float, "how far in redshift they reach on each side", (0.01, 2))
    systematic: float = setting(0, float, "rms of an imaging pattern shared by the photo-z bins", (0, 0.5))
    spec_systematic: float = setting(0, float, "rms of that pattern in the spectroscopic sample", (0, 0.5))

    slope_error: float = setting(0, float, "give the survey its slopes, measured to this; 0: do not", (0, 5))
    colour_samples: int = setting(0, int, "give the survey so many samples of P from colours", (0, 10_000))
    colour_shift: float = setting(0.01, float, "their error in a bin's redshift, over 1 + z", (0, 0.2))
    colour_stretch: float = setting(0.1, float, "their relative error in a bin's width", (0, 0.5))
    joint_covariance: bool = setting(False, bool, "give the survey the covariance between all pairs")

    statistic: str = setting("w", str, "w(theta) or C_ell", ("w", "cl"))
    theta_edges: Any = setting(tuple(np.arange(1, 26) / 5), float, "angular bins, deg", (1e-3, 30), "always")
    ell_edges: Any = setting(
        tuple(np.geomspace(30, 1000, 13).round()), float, "multipole bands", (1, 1e5), "always"
    )
    pixel_deg: float = setting(0.1, float, "approximate side of a pixel", (5e-4, 2))
    mocks: int = setting(100, int, "realisations for the covariance", (5, 100_000))
    trials: int = setting(1, int, "further realisations; the first is the survey", (1, 100_000))
    randoms: float = setting(4, float, "random points per photometric galaxy, for catalogues", (0.1, 100))
    seed: int = setting(0, int, "seed of all realisations", (0, 2**63 - 1))
    cosmology: Any = field(default_factory=dict)  # changes to the MICE cosmology

    def __post_init__(self) -> None:
        check_fields(self)
        object.__setattr__(self, "references", read_references(self.references))
        changes = self.cosmology
        cosmology = theory.check_cosmology(
            {**theory.MICE, **changes} if isinstance(changes, Mapping) else changes
        )
        object.__setattr__(self, "cosmology", cosmology)
        self._check_together()
        self._check_effects()
        self._check_size()

    def _check_together(self) -> None:
        if len(self.z_range) != 2:
            raise InputError(
                f"z_range: found {len(self.z_range)} numbers. Give the lowest and the highest z."
            )
        for name in ("z_range", "z_edges", "photo_edges", "theta_edges", "ell_edges"):
            edges = getattr(self, name)
            if edges is not None and not (2 <= len(edges) <= MAX_BINS + 1 and np.all(np.diff(edges) > 0)):
                raise InputError(f"{name}: give 2 to {MAX_BINS + 1} rising numbers.")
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
        check_lengths(self, lengths)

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
        return np.ravel(getattr(self, name)).tolist() != np.ravel(getattr(Settings, name)).tolist()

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


def resolve_settings(given: Mapping[str, Any], folder: Path = Path()) -> Settings:
    """The preset that `given` names, changed by its other keys. A table's path is relative to `folder`."""
    check_keys("simulation", given, ["preset", *(entry.name for entry in fields(Settings))])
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
    if changes.get("references"):
        changes.setdefault("spec_fraction", 0)
    settings = Settings(**{**PRESETS[preset], **changes})
    for detail, needed in _NEEDS.items():
        if needed not in changes and settings.differs(detail):
            raise InputError(f"{detail}: it has no effect without {needed}. Give both or neither.")
    return settings
