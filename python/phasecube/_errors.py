"""The exceptions. Their messages are those of the command."""

import warnings
from collections.abc import Iterable


class Error(Exception):
    """Any failure of phasecube."""


class InputError(Error, ValueError):
    """The job, one of its files or arrays, or an argument is at fault."""


class DeviceError(Error, RuntimeError):
    """The GPU or its driver failed."""


class OutputError(Error, OSError):
    """A result could not be written."""


class DivergedError(Error, ArithmeticError):
    """The iteration left the finite numbers."""


class JobWarning(UserWarning):
    """Something looks wrong about a job or its result."""


def warn(messages: Iterable[str]) -> None:
    """Warns at the line that called the caller."""
    for message in messages:
        warnings.warn(message, JobWarning, stacklevel=3)
