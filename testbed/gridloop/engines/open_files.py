"""The limit on open files, which a connection per agent soon meets."""

import sys

from gridloop_core.errors import RunError

_SPARE = 100


def allow_connections(connections: int) -> None:
    """Raise the limit for this process and its children, or say that it cannot be raised."""
    if sys.platform == "win32":
        return
    import resource

    needed = connections + _SPARE
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    except (ValueError, OSError):
        raise RunError(
            f"{connections} connections need a limit of {needed} open files, and the hard limit is {hard}; "
            f"raise it (`ulimit -n {needed}`, or LimitNOFILE under systemd), or use --pooled"
        ) from None
