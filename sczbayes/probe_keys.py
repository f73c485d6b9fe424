"""The keys that describe one probe, in a survey file and in `Survey(references=...)`."""

SCALE_KEYS = (
    "theta",
    "theta_edges",
    "ell",
    "ell_edges",
    "r",
    "r_edges",
    "theta_unit",
    "r_unit",
    "weight_power",
)
# The Survey field behind each key of [cz], but for its scales.
CZ_KEYS = {
    "name": "reference_names",
    "data": "cz",
    "covariance": "cz_covariance",
    "error": "cz_error",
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
