"""Files of samples, in and out. Nothing here knows of relays."""
