"""The two ends of the link as separate programs, each alone with its radio."""
