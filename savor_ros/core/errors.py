"""The one error that stands for bad input."""


class InputError(Exception):
    """Input that cannot be used. The message names the cause and the fix.

    The command line prints it and exits with code 2; a live node counts it, reports it and goes on.
    """
