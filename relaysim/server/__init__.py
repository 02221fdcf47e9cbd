"""Joins relays in service to the outside: the clock, sockets, serial ports and sample streams."""
