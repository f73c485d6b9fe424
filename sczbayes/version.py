"""The version, in a module that every other may import."""

__version__ = "0.2.0"
