"""Settings of the interpreter and its libraries that suit a run."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

ENVIRONMENT = {
    # The matrices are small or sparse, and spinning BLAS threads would take the agents' core.
    **dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    # Arrow's own allocator keeps what it has freed, so memory would creep up with the length of a run.
    "ARROW_DEFAULT_MEMORY_POOL": "system",
}
"""Defaults for gridloop's own processes. The libraries read them when they load."""

_YOUNG_OBJECTS = 300_000


@contextmanager
def rare_collections() -> Iterator[None]:
    """A round's messages hold no cycles, but on a large grid their number alone sets off a search of the
    whole heap every few rounds."""
    usual = gc.get_threshold()
    gc.set_threshold(_YOUNG_OBJECTS, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
