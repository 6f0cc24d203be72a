"""The release, which every design record names."""

__version__ = "0.2.0"
