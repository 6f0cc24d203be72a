"""The release, which every design record names."""

__version__ = "0.1.0"
