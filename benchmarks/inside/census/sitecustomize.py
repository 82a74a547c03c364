"""Loaded into each process of a collector by soak.py: counts its tasks and objects, which only it can see."""

import gc
import json
import os
import sys
import threading
import time
from collections import Counter
from pathlib import Path

EVERY_S = 20


def count_for_ever(path):
    while True:
        time.sleep(EVERY_S)
        task = getattr(sys.modules.get("asyncio"), "Task", None)
        objects = gc.get_objects()
        census = {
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
