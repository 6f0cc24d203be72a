"""The release, which every design record names."""

__version__ = "0.3.0"
