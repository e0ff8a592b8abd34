"""Keeping Python's cycle collector out of the rounds."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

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
