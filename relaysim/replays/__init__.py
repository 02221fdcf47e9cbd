"""A record played through a relay, and what came of it. Nothing here knows of reports."""
