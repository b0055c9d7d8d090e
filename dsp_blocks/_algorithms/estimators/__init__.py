"""The users' gain estimators."""
