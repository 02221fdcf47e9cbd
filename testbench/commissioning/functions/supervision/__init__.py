"""Commissioning tests of VT and CT supervision."""
