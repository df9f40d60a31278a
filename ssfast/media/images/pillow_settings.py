"""Two of Pillow's settings are globals of the host program. Change each only while needed."""

import contextlib
import os
import threading
from collections.abc import Iterator
from types import ModuleType

from PIL import Image, ImageFile

MAX_PIXELS = 250_000_000

_truncation, _pillow_limit = threading.Lock(), threading.Lock()

if hasattr(os, "register_at_fork"):  # a child must inherit neither a lock nor a changed setting
    for lock in _pillow_limit, _truncation:  # they are acquired in the reverse order
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )


@contextlib.contextmanager
def _changed(module: ModuleType, name: str, value: object, lock: threading.Lock) -> Iterator[None]:
    with lock:
        before = getattr(module, name)
        setattr(module, name, value)
        try:
            yield
        finally:
            setattr(module, name, before)


def past_pillows_limit(pixels: int) -> contextlib.AbstractContextManager[None]:
    """Lift Pillow's limit on the size of a picture, which is lower than MAX_PIXELS."""
    limit = Image.MAX_IMAGE_PIXELS
    if pixels <= (MAX_PIXELS if limit is None and not _pillow_limit.locked() else limit or 0):
        return contextlib.nullcontext()
    return _changed(Image, "MAX_IMAGE_PIXELS", None, _pillow_limit)


def refusing_truncation() -> contextlib.AbstractContextManager[None]:
    if not (ImageFile.LOAD_TRUNCATED_IMAGES or _truncation.locked()):
        return contextlib.nullcontext()
    return _changed(ImageFile, "LOAD_TRUNCATED_IMAGES", False, _truncation)
