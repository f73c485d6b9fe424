"""The keys of the tables that a survey file and `Survey` share: probes, scales and colours."""

SCALE_KEYS = (
    "theta",
    "theta_edges",
    "ell",
    "ell_edges",
    "r",
    "r_edges",
    "theta_unit",
    "r_unit",
    "r_kind",
    "weight_power",
)
COLOUR_KEYS = ("nz", "z", "z_edges", "shift_error", "width_error")  # another way to give P_samples
# The Survey field behind each key of [cz], but for its scales.
CZ_KEYS = {
    "name": "reference_names",
    "data": "cz",
    "covariance": "cz_covariance",
    "error": "cz_error",
    "cut": "cz_cut",
    "covariance_by_bin": "cz_covariance_by_bin",
    "matrix": "cz_matrix",
    "order": "cz_order",
    "spec_auto": "spec_auto",
    "spec_auto_error": "spec_auto_error",
    "shells": "shells",
    "z_edges": "spec_edges",
    "normalised": "spec_normalised",
    "bias": "spec_bias",
    "bias_error": "spec_bias_error",
    "slopes": "spec_slopes",
    "slope_error": "spec_slope_error",
    "spec_counts": "spec_counts",
    "spec_area_deg2": "spec_area_deg2",
}
