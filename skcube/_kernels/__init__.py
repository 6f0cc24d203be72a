"""Compiled loops on plain arrays. Nothing here imports pandas."""
