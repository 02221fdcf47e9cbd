"""Commissioning tests of the functions that measure impedance."""
