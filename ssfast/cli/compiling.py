"""The command `ssfast compile`."""

from argparse import Namespace

from ..core.parallel import resolve_workers
from ..kernels.building import build
from ..kernels.catalogue import EVERY_KERNEL
from ..kernels.simd.cache import writable_folder
from .main import SUCCESS
from .terminal import Bar, say

_NOWHERE = "the kernels cannot be saved; set NUMBA_CACHE_DIR to a writable folder with room"


def compile(arguments: Namespace) -> int:
    workers = resolve_workers(arguments.workers)
    if not all(kernel.is_ready() for kernel in EVERY_KERNEL) and writable_folder() is None:
        raise ValueError(_NOWHERE)
    with Bar(" kernels") as bar:
        compiled = build(EVERY_KERNEL, workers, bar.show)
    for kernel in EVERY_KERNEL:
        kernel.load()  # which mends a damaged entry
    places = dict.fromkeys(kernel.folder() for kernel in EVERY_KERNEL)
    if None in places:
        raise ValueError(_NOWHERE)
    say(f"{len(EVERY_KERNEL)} kernels are ready ({compiled} compiled now), cached in:")
    for place in places:
        say(place)
    return SUCCESS
