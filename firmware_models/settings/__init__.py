"""What settings are made of: units, fields, and the ratings of the plant."""
