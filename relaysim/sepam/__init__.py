"""A relay in service as a Sepam's memory. Addresses are hexadecimal and zero-based, as on the wire."""
