"""The paper's analysis, as plain functions."""
