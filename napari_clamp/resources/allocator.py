"""Settings of the memory allocators that suit a process given over to solving."""

import ctypes
import os
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # from glibc's malloc.h


def keep_freed_memory() -> None:
    """Stop glibc from returning each temporary to the kernel, only to fault it in again page by page.

    Blocks over 32 MB still go back, which bounds fragmentation, and huge pages make them cheap to get again.
    It affects the whole process, so the command line calls it, before it imports torch, and the library does not.
    """
    if platform.system() == "Linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 2**25)
        mallopt(_TRIM_THRESHOLD, 2**30)
        mallopt(_ARENA_MAX, 1)  # other threads' arenas ignore the trim threshold
        if os.access("/sys/kernel/mm/transparent_hugepage/enabled", os.R_OK):
            os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")
