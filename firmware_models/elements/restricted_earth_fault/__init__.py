"""64REF: the balance of earth current on one winding."""
