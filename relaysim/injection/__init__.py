"""Injected states: as users type them, and as samples."""
