"""Overcurrent in its forms: 50/51, 51V, 67, 67N and 46."""
