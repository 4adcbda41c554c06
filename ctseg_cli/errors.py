"""The failures that ctseg explains to its user, each with its exit status."""


class CtsegError(Exception):
    """A failure whose message says all that the user needs; no traceback is shown."""

    exit_status = 1


class InputError(CtsegError, ValueError):
    """Bad input. The message names the file, the key and the cure."""

    exit_status = 2


class Stopped(CtsegError):
    """A signal or the wall-time limit ended the work early. It can be resumed."""

    exit_status = 75
