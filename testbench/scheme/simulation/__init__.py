"""One event in a scheme: the currents of the network, and what its relays and fuses do about them."""
