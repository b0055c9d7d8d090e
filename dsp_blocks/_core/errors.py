"""The two ways that a job ends badly."""


class InputError(ValueError):
    """Bad input. The message is one line: the field, the cause and the fix. Commands exit with status 2."""


class RunError(RuntimeError):
    """A run failed after it began. The message names the cause. Commands exit with status 1."""
