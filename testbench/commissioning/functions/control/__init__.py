"""Commissioning tests of the functions that follow other stages."""
