"""Weights that take out a sample's trends with observing conditions, and what they do to real clustering."""
