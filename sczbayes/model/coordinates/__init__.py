"""Coordinates that terms offer the sampler. They change its speed, and never the posterior."""
