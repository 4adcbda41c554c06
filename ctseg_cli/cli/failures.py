"""Ending a command with a message and an exit status, in place of a traceback."""

import contextlib
import sys
from collections.abc import Iterator

from ..errors import CtsegError, Stopped
from .ascii import spell_out_on_streams


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Turn ctseg's own failures into a message and an exit status."""
    spell_out_on_streams()
    try:
        yield
    except MemoryError:
        sys.exit(
            "Error: out of memory. Use fewer threads, frequencies or a smaller vertex box; then go on with --resume."
        )
    except OSError as problem:
        sys.exit(f"Error: {problem}")
    except CtsegError as problem:
        print(f"{'' if isinstance(problem, Stopped) else 'Error: '}{problem}", file=sys.stderr, flush=True)
        sys.exit(problem.exit_status)
