"""Loaded into each process of a collector by soak.py: counts what only that process can see."""

import ctypes
import gc
import json
import os
import sys
import threading
import time
from collections import Counter
from pathlib import Path

EVERY_S = 20


class MallocInfo(ctypes.Structure):
    """glibc's `struct mallinfo2`."""

    NAMES = "arena ordblks smblks hblks hblkhd usmblks fsmblks uordblks fordblks keepcost"
    _fields_ = [(name, ctypes.c_size_t) for name in NAMES.split()]


MALLINFO = ctypes.CDLL(None).mallinfo2
MALLINFO.restype = MallocInfo


def heap_in_use():
    """Bytes that were allocated and not freed. A leak raises them; fragmentation does not."""
    info = MALLINFO()
    return info.uordblks + info.hblkhd


def count_for_ever(path):
    while True:
        time.sleep(EVERY_S)
        task = getattr(sys.modules.get("asyncio"), "Task", None)
        heap, blocks = heap_in_use(), sys.getallocatedblocks()
        objects = gc.get_objects()
        census = {
            "heap MB": heap / 1e6,
            "blocks": blocks,
            "tasks": sum(type(each) is task and not each.done() for each in objects),
            "objects": len(objects),
            "kinds": dict(Counter(type(each).__name__ for each in objects).most_common(150)),
        }
        del objects
        path.with_suffix(".new").write_text(json.dumps(census))
        path.with_suffix(".new").replace(path)


threading.Thread(
    target=count_for_ever, args=[Path(os.environ["SOAK_CENSUS"], f"{os.getpid()}.json")], daemon=True
).start()
