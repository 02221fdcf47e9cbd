"""Schemes: relays and fuses on a network, tested in closed loop."""
