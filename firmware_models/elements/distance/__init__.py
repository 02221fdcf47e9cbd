"""Functions that measure impedance."""
