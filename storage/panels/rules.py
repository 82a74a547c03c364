"""Queries of alert rules: one number for each channel, which Grafana compares with a threshold.

They cannot use variables. The period is the rule's own, and ends when it is evaluated.
"""

from ..presence import LAST_HEARTBEAT
from .parts import PERIOD, PRESENT, SILENCED, mean, query

_UNSILENCED = """
    chosen AS (
      SELECT channel FROM period, channels WHERE removed IS NULL
        AND channel NOT IN (SELECT channel FROM silenced WHERE rules = '{}' AND "end" >= until)
    )"""
# A channel that is stalled or down has an alert for that, and needs none for its scores.
_RECENT = f"""
    recent AS (
      SELECT channel, {mean("mos")} AS mos,
             100 * sum(greatest(freeze_s, black_s)) / nullif(sum(seconds), 0) AS still
      FROM gop_sums JOIN present USING (channel)
      WHERE $__timeFilter(time) AND top_rendition AND state = 'up' GROUP BY channel
    )"""


def _of_each_channel(select: str) -> str:
    return query(PERIOD, SILENCED, _UNSILENCED, PRESENT, _RECENT, select=select)


DOWN = query(
    PERIOD,
    SILENCED,
    _UNSILENCED,
    PRESENT,
    select="SELECT channel, (state IN ('stalled', 'down'))::int AS value FROM present",
)
MOS = _of_each_channel("SELECT channel, mos AS value FROM recent WHERE mos IS NOT NULL")
FROZEN_OR_BLACK = _of_each_channel("SELECT channel, still AS value FROM recent WHERE still IS NOT NULL")
# A median, so that the fault becomes the baseline only after half an hour.
MOS_DROP = _of_each_channel("""
    SELECT channel, baseline - mos AS value FROM recent JOIN (
      SELECT channel, percentile_cont(0.5) WITHIN GROUP (ORDER BY mos) AS baseline FROM gop_minutes
      WHERE top_rendition AND time >= $__timeFrom()::timestamptz - interval '1 hour' AND time < $__timeFrom()
      GROUP BY channel
    ) past USING (channel) WHERE baseline - mos IS NOT NULL""")
SILENT_FOR = f"SELECT extract(epoch FROM $__timeTo()::timestamptz - ({LAST_HEARTBEAT}))::float8 AS value"
