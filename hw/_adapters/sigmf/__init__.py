"""Recording and replay in the Signal Metadata Format."""
