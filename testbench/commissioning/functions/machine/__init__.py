"""Commissioning tests of the motor and generator functions."""
