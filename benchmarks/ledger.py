"""What a collector stored, set against what the studio sent."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from sqlalchemy import text
from studio import GOP_FRAMES, GOP_S, NUMBERS, number_of

from gopwatch.storage.database import Database


@dataclass(frozen=True)
class Gop:
    channel: object
    number: int

    @property
    def end(self):
        return self.channel.ends(self.number)


class Ledger:
    """Of channels that behaved well throughout, from each one's first stored GOP until `until`."""

    def __init__(self, data_dir, url, channels, until):
        with Database.open(data_dir, url) as database, database.reading(0) as connection:
            records = _by_channel(connection, "channel, frames, bytes_i, stall_s FROM gops")
            self._states = _by_channel(
                connection,
                """channel, state, extract(epoch FROM started)::float8 AS start,
                   extract(epoch FROM ended)::float8 AS end FROM state_intervals WHERE rendition = ''""",
            )
            self.alerts = Counter(
                rule
                for rule, channel in connection.execute(text("SELECT rule, channel FROM alerts"))
                if channel is None or channel in {each.name for each in channels}
            )
        self.due, self.missing, self.doubled = [], [], []
        for channel in channels:
            frames = Counter()
            for record in (each for each in records[channel.name] if each.frames):
                frames[number_of(record.bytes_i)] += record.frames
            assert frames, f"nothing is stored of {channel.name}"
            assert channel.under_way(until) < NUMBERS
            due = [Gop(channel, number) for number in range(min(frames), channel.under_way(until))]
            self.due += due
            self.missing += [gop for gop in due if frames[gop.number] < GOP_FRAMES]
            self.doubled += [gop for gop in due if frames[gop.number] > GOP_FRAMES]
        self._channels = channels
        self.stalled_s = sum(each.stall_s or 0 for c in channels for each in records[c.name])

    def seconds_in(self, states, channel, start=0, end=float("inf")):
        spans = (each for each in self._states[channel.name] if each.state in states)
        return sum(max(0, min(each.end, end) - max(each.start, start)) for each in spans)

    @property
    def blamed_s(self):
        """The sources had no fault, so any of this is the monitor's own, put down to them."""
        down = sum(self.seconds_in(("stalled", "down", "ended"), each) for each in self._channels)
        return down + self.stalled_s

    @property
    def up_percent(self):
        """Of the time of the GOPs that are stored whole, how much is stored as `up`."""
        whole = set(self.due) - set(self.missing)
        up_s = sum(self.seconds_in(("up",), gop.channel, gop.end - GOP_S, gop.end) for gop in whole)
        return 100 * up_s / (len(whole) * GOP_S)

    def vouched_s(self):
        """For each unbroken stretch of missing GOPs, how much of it is stored as `up`."""
        stretches, missing = [], set(self.missing)
        for gop in self.missing:
            if Gop(gop.channel, gop.number - 1) not in missing:
                stretches.append(0.0)
            stretches[-1] += self.seconds_in(("up",), gop.channel, gop.end - GOP_S, gop.end)
        return stretches


def _by_channel(connection, select):
    found = defaultdict(list)
    for row in connection.execute(text(f"SELECT {select}")):
        found[row.channel].append(row)
    return found
