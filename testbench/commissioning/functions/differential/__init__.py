"""Commissioning tests of the differential functions."""
