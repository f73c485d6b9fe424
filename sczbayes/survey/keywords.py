"""The keywords of `Survey`: raw input, with nothing checked yet. The survey file's keys explain them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from numpy.typing import ArrayLike

from ..theory import Cosmology
from .scales import Scales

Numbers = ArrayLike | None
StatedScales = Scales | Mapping[str, Any] | None  # a mapping holds the survey file's keys for scales


def _keyword(default: Any = None, *, of: str = "", replaces: str = "", error: bool = False) -> Any:
    """One that means nothing without the keyword it is `of`, that outdates those it `replaces` when it
    changes, or that states a form of `error`.
    """
    return field(default=default, metadata={"of": of, "replaces": replaces.split(), "error": error})


_CZ_ERRORS = "covariance cz_error cz_covariance"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Keywords:
    z_edges: Numbers
    photo_edges: Numbers = _keyword(replaces="photo_bins")
    photo_bins: int | None = _keyword(replaces="photo_edges")
    photo_counts: Numbers = None
    area_deg2: float | None = None
    tomography: Sequence[Sequence[int]] | None = None
    sample: str | None = None

    theta: Numbers = _keyword(replaces="sc_scales cz_scales")
    theta_unit: str | None = None
    ell: Numbers = _keyword(replaces="sc_scales cz_scales")
    sc_scales: StatedScales = _keyword(of="sc", replaces="theta ell")
    cz_scales: StatedScales | Sequence[StatedScales] = _keyword(of="cz", replaces="theta ell")
    scale_cuts: Sequence[str] | None = None

    sc: Numbers = None
    sc_cut: Numbers = _keyword(of="sc")
    triangle: str | None = _keyword(of="sc")
    cz: Numbers = None
    cz_cut: Numbers = _keyword(of="cz")
    references: Sequence[Mapping[str, Any]] | None = _keyword(replaces=f"cz {_CZ_ERRORS}", error=True)

    shells: Numbers = _keyword(of="cz", replaces="spec_edges")
    spec_edges: Numbers = _keyword(of="cz", replaces="shells")
    spec_sample: Numbers = _keyword(of="cz")
    reference_names: str | Sequence[str] | None = _keyword(of="cz")
    spec_normalised: Numbers = _keyword(of="cz")
    spec_auto: Numbers = _keyword(of="cz")
    spec_auto_error: Numbers = _keyword(of="spec_auto")
    spec_bias: Numbers = _keyword(of="cz")
    spec_bias_error: Numbers = _keyword(of="spec_bias")
    spec_counts: Numbers = None
    spec_area_deg2: Numbers = None
    spec_slopes: Numbers = None
    spec_slope_error: Numbers = _keyword(of="spec_slopes")

    sc_error: Numbers = _keyword(of="sc", error=True)
    sc_covariance: Numbers = _keyword(of="sc", error=True)
    sc_realisations: Numbers = _keyword(of="sc", error=True)
    cz_error: Numbers = _keyword(of="cz", error=True)
    cz_covariance: Numbers = _keyword(of="cz", error=True)
    cz_realisations: Numbers = _keyword(of="cz", error=True)
    cz_covariance_by_bin: Numbers = _keyword(of="cz", replaces=_CZ_ERRORS, error=True)
    cz_matrix: Numbers = _keyword(of="cz", replaces=_CZ_ERRORS, error=True)
    cz_order: str | Sequence[str] | None = _keyword(of="cz", error=True)
    covariance: Numbers = _keyword(replaces="covariance_order", error=True)
    covariance_order: str | Sequence[str] | None = _keyword(error=True)
    realisation_kind: str = _keyword("mocks", error=True)
    n_realisations: int | None = _keyword(error=True)

    photo_slopes: Numbers = None
    photo_slope_error: Numbers = _keyword(of="photo_slopes")
    slope_error: float | None = _keyword(replaces="photo_slope_error spec_slope_error")
    P_samples: Numbers = None
    colours: Mapping[str, Any] | None = _keyword(replaces="P_samples")
    z_range: Numbers = _keyword(replaces="z_range_open")
    z_range_open: Numbers = _keyword(of="z_range")
    bias_slope: Numbers = None
    bias_slope_error: Numbers = _keyword(of="bias_slope")
    cosmology: Cosmology | Mapping[str, float] | None = None
    matter: Numbers = None
    reference_P: Numbers = None
    reference_mean_z: Numbers = None

    name: str = "survey"
    notes: str | Sequence[str] = ()


DEFAULTS = vars(Keywords(z_edges=None))
ERROR_KEYWORDS = frozenset(one.name for one in fields(Keywords) if one.metadata.get("error"))
REPLACED_BY = {one.name: one.metadata.get("replaces", ()) for one in fields(Keywords)}


def belonging_to(keyword: str) -> list[str]:
    """The keywords that mean nothing without this one."""
    direct = [one.name for one in fields(Keywords) if one.metadata.get("of") == keyword]
    return direct + [name for each in direct for name in belonging_to(each)]
