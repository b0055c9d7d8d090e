"""A slower fit that is linear in the complex gain, and so follows it through zero."""
