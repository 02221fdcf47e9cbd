"""Inverse-time curves, and the comparator and timer."""
