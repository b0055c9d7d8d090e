"""The sample-level emulator of imperfect radios."""
