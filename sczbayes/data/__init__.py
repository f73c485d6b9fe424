"""The data vector: pairs of samples, their bands and covariance, and whether a prediction fits them."""
