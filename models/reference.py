"""The default model in plain NumPyro."""
