"""Turning JAX functions into fast executables, and keeping those between runs."""
