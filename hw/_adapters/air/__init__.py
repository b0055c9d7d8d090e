"""Emulated radios, served to other programs."""
