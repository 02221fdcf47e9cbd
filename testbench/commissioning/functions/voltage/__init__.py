"""Commissioning tests of the voltage and frequency functions."""
