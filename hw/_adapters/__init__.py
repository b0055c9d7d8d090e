"""Radios on devices, other programs and recordings."""
