"""Supervision of the measuring circuits: VTs and CTs."""
