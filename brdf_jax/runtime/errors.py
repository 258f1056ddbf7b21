"""The errors that a user is meant to read."""


class BrdfError(Exception):
    """Bad input or a bad request. The message is one sentence: the file, the cause and the remedy."""


class Skipped(BrdfError):
    """A sound input that gives nothing to work on: it holds no solid, or a named filter drops it."""
