"""The one place that holds the version, low enough for any module to import."""

VERSION = "0.1.0"
