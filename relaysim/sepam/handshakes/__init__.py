"""The zones in which a master and a Sepam take turns: events, orders, records and settings."""
