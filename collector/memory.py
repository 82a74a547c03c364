"""Gives freed memory back to the system. glibc keeps it otherwise, so a process only ever seems to grow."""

import asyncio
import ctypes

_TRIM_EVERY_S = 30


async def keep_trimming() -> None:
    """It returns at once with another C library."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    while trim:
        await asyncio.sleep(_TRIM_EVERY_S)
        trim(ctypes.c_size_t(0))
