"""Commissioning tests of the functions that time a current."""
