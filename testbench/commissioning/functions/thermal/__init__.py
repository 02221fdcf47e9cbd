"""Commissioning tests of the thermal functions, and of the stages on sensors and contacts."""
