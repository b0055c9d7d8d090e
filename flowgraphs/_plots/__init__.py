"""The style that all plots share, and the pictures of runs."""
