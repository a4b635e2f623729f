"""Failures that are explained to the user in one message, without a traceback."""


class TmmcError(Exception):
    """Something outside the program failed. The message names the cause and the cure."""

    on_every_rank = False


class InputError(TmmcError, ValueError):
    """A setting or a file cannot be used. Nothing has been written."""
