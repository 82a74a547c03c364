"""Loaded into each worker by faults.py: the decoder of the channel `poison` hangs while a file exists."""

import os
import sys
import threading

if "gopwatch.collector.workers.child" in sys.orig_argv:
    from gopwatch.probes.gop.meter import GopMeter

    start, feed = GopMeter.__init__, GopMeter.feed

    def marked(self, channel, *arguments, **options):
        start(self, channel, *arguments, **options)
        self.poisoned = channel == "poison"

    def hanging(self, items):
        if self.poisoned and os.path.exists(os.environ["HANG_WHILE"]):
            threading.Event().wait()
        return feed(self, items)

    GopMeter.__init__, GopMeter.feed = marked, hanging
