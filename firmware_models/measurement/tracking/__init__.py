"""Frequency measurement and tracking: `start` finds the first frequency, `phase` follows it, `scout` finds it again."""
