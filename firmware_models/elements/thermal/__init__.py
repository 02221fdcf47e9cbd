"""Heat, and the sensors that watch for it: 49, 49HS, 38, 49T, 63, 26 and 71."""
