"""The two errors that a job can raise. Their messages name the cause and the fix."""


class InputError(ValueError):
    """A file, setting or argument is wrong; the command line exits with status 2."""


class RunError(RuntimeError):
    """A job with good input could not be finished; the command line exits with status 1."""
