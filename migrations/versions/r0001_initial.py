"""The first schema. A released revision never changes, so it takes nothing from the rest of the code."""

from alembic import op
from sqlalchemy import Connection, text

revision = "0001"
down_revision = None

NAME = 'text COLLATE "C"'  # sorts by bytes: quickly, and alike on every server

TABLES = f"""
CREATE TABLE channels (
    channel {NAME} PRIMARY KEY,
    source text NOT NULL,
    labels jsonb NOT NULL,
    origin text NOT NULL,
    expected boolean NOT NULL,
    removed timestamptz
);
CREATE TABLE renditions (
    channel {NAME},
    rendition {NAME},
    top boolean NOT NULL,
    declared_kbps float8,
    PRIMARY KEY (channel, rendition)
);
CREATE TABLE events (
    channel {NAME},
    rendition {NAME},
    time timestamptz,
    kind {NAME},
    detail text NOT NULL,
    PRIMARY KEY (channel, time, rendition, kind)
);
CREATE INDEX ON events (time);
CREATE TABLE signatures (
    channel {NAME},
    time timestamptz,
    offset_s float8 NOT NULL,
    duration_s float8 NOT NULL,
    fingerprint text NOT NULL,
    exported text,
    estimated text,
    PRIMARY KEY (channel, time)
);
CREATE INDEX ON signatures (time);

-- An unbroken stretch in which one collector was watching. It moves `seen` every second.
CREATE TABLE runs (run uuid PRIMARY KEY, seen timestamptz NOT NULL);
CREATE TABLE states (
    channel {NAME},
    rendition {NAME},  -- empty for the channel itself
    started timestamptz,
    ended timestamptz,  -- null while it lasts, or if its run stopped
    state text NOT NULL,
    reason text,
    local_fault boolean NOT NULL,
    run uuid NOT NULL,
    PRIMARY KEY (channel, rendition, started)
);
CREATE INDEX ON states (channel, rendition) WHERE ended IS NULL;
CREATE VIEW state_intervals AS
    SELECT channel, rendition, started, coalesce(ended, seen) AS ended, state, reason, local_fault
    FROM states JOIN runs USING (run) WHERE coalesce(ended, seen) > started;
CREATE TABLE episodes (
    channel {NAME},
    rendition {NAME},
    kind {NAME},
    started timestamptz NOT NULL,
    ended timestamptz,
    top_rendition boolean NOT NULL,
    PRIMARY KEY (channel, rendition, kind, ended)
);

CREATE TABLE alerts (
    id {NAME} PRIMARY KEY,
    rule text NOT NULL,
    channel {NAME},
    rendition {NAME},
    severity text NOT NULL,
    summary text NOT NULL,
    started timestamptz NOT NULL,
    fired timestamptz NOT NULL,
    resolved timestamptz,
    resolution text,
    metric text,
    value float8,
    threshold float8,
    baseline float8,
    cause text,
    labels jsonb NOT NULL,
    url text NOT NULL,
    acknowledged timestamptz,
    acknowledged_by text,
    silenced boolean NOT NULL
);
CREATE INDEX ON alerts (fired);
CREATE INDEX ON alerts (channel, fired);
CREATE TABLE silences (
    id {NAME} PRIMARY KEY,
    kind text NOT NULL,
    start timestamptz NOT NULL,
    "end" timestamptz NOT NULL,
    channels text[] NOT NULL,
    labels jsonb NOT NULL,
    rules text[] NOT NULL,
    comment text NOT NULL,
    created_by text NOT NULL
);

-- Minutes, hours and days with GOPs that are not rolled up yet. `version` changes with every write to them.
CREATE TABLE pending (level text, time timestamptz, version bigint NOT NULL, PRIMARY KEY (level, time));
-- A level has no rows before its horizon: they have expired.
CREATE TABLE horizons (level text PRIMARY KEY, time timestamptz NOT NULL);
"""

# Widest first, so that no space goes to alignment.
GOP_COLUMNS = {
    "timestamptz NOT NULL": "time",
    "float8 NOT NULL": "offset_s duration_s",
    "float8": """
        fps kbps qp mv_norm si13 class_confidence jitter_ms freeze_s black_s stall_s
        nrb_mos ries_mos mos nrb_mos_rolling ries_mos_rolling mos_rolling
        cost_compression cost_resolution cost_frame_rate cost_loss cost_stall cost_freeze cost_black
        mpeg_index reference_delay_s reference_mos mvhqm vlmvd structural mvqe psnr spot_check_age_s""",
    "integer": """
        width height frames keyframes frames_i frames_p frames_b bytes_i bytes_p bytes_b
        packets packets_lost packets_dropped frames_lost frames_damaged""",
    "boolean NOT NULL": "top_rendition",
    f"{NAME} NOT NULL": "channel rendition",
    NAME: "content_class codec",
    "text": "position qp_source cause depth model reference drop_origin",
    "text[] NOT NULL": "flags",
}

# Each level of roll-ups: its name, its step, and the level that it is made from.
# A step of `1 day` would follow the reader's time zone through its clock changes.
LEVELS = [("minutes", "1 minute", "gops"), ("hours", "1 hour", "minutes"), ("days", "24 hours", "hours")]
KEYS = "channel, rendition, top_rendition, content_class"
SCORES = ["mos", "nrb_mos", "ries_mos"]
MEANS = [*SCORES, "kbps", "qp", "fps", "jitter_ms", "mv_norm", "si13"]
COSTS = [name for name in GOP_COLUMNS["float8"].split() if name.startswith("cost_")]
DURATIONS = ["stall_s", "freeze_s", "black_s"]
COUNTS = ["frames", "frames_lost", "frames_damaged", "packets", "packets_lost", "packets_dropped"]

# Each column of a roll-up: its name, its value for one GOP, and how values combine.
SUMS = [
    ("seconds", "duration_s", "sum({})"),
    ("gops", "1::bigint", "sum({})::bigint"),
    *((f"{name}_sum", f"{name} * duration_s", "sum({})") for name in MEANS + COSTS),
    *((f"{name}_s", f"CASE WHEN {name} IS NOT NULL THEN duration_s END", "sum({})") for name in MEANS),
    *((f"{name}_min", name, "min({})") for name in SCORES),
    ("kbps_max", "kbps", "max({})"),
    *((name, name, "sum({})") for name in DURATIONS),
    *((name, f"{name}::bigint", "sum({})::bigint") for name in COUNTS),
    *((name, name, "max({})") for name in ["width", "height", "codec"]),
    *(
        (f"{name}_histogram", f"gopwatch_bin({name}, duration_s)", "gopwatch_merge(gopwatch_concat({}))")
        for name in SCORES
    ),
]

# A histogram is an array with one number for each bin in use: microseconds * 128 + floor(score * 20).
HISTOGRAM_FUNCTIONS = """
CREATE FUNCTION gopwatch_bin(score float8, seconds float8) RETURNS bigint[]
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT CASE WHEN score IS NOT NULL THEN ARRAY[
        (seconds * 1e6)::bigint * 128 + least(greatest(floor(score * 20 + 1e-9), 0), 127)::bigint
    ] END
$$;
CREATE AGGREGATE gopwatch_concat(anycompatiblearray) (
    sfunc = array_cat, stype = anycompatiblearray, combinefunc = array_cat, parallel = safe
);
CREATE FUNCTION gopwatch_merge(bins bigint[]) RETURNS bigint[]
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE AS $$
    SELECT ARRAY(
        SELECT sum(bin / 128)::bigint * 128 + (bin & 127)
        FROM unnest(bins) bin GROUP BY bin & 127 ORDER BY bin & 127
    )
$$;
CREATE FUNCTION gopwatch_bins(histogram bigint[]) RETURNS TABLE (score float8, seconds float8)
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT (bin & 127) / 20::float8, bin / 128 / 1e6::float8 FROM unnest(histogram) bin
$$;
"""

# From `since` on the state is this one, whatever was said before. A null state only ends the last one.
# But the rows of another run that went on for over 30 s past `since` are settled, and stay as they
# are. So neither a clock that is set back nor a spool that comes in late rewrites the history.
SET_STATE = """
CREATE FUNCTION gopwatch_set_state(
    by_run uuid, of_channel text, of_rendition text, since timestamptz,
    new_state text, new_reason text, new_local_fault boolean
) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    settled uuid[] := ARRAY(SELECT run FROM runs WHERE run <> by_run AND seen > since + INTERVAL '30 s');
    open_since timestamptz;
    last states;
    watched_until timestamptz;
BEGIN
    SELECT max(started) INTO open_since FROM states WHERE channel = of_channel AND rendition = of_rendition
        AND ended IS NULL AND run = by_run AND started < since;
    DELETE FROM states WHERE channel = of_channel AND rendition = of_rendition
        AND started >= since AND run <> ALL(settled);
    SELECT * INTO last FROM states WHERE channel = of_channel AND rendition = of_rendition
        AND started <= since ORDER BY started DESC LIMIT 1;
    IF FOUND THEN
        IF last.started > open_since THEN  -- this run's open row has run into those of another
            UPDATE states SET ended = (
                SELECT min(started) FROM states
                WHERE channel = of_channel AND rendition = of_rendition AND started > open_since
            ) WHERE channel = of_channel AND rendition = of_rendition AND started = open_since;
        END IF;
        watched_until := coalesce(
            last.ended,
            (SELECT greatest(seen, last.started) FROM runs WHERE run = last.run AND run <> by_run),
            since
        );
        IF last.run = ANY(settled) AND watched_until >= since THEN
            RETURN;
        END IF;
        IF watched_until >= since AND (last.state, last.reason, last.local_fault)
                IS NOT DISTINCT FROM (new_state, new_reason, new_local_fault) THEN
            UPDATE states SET ended = NULL, run = by_run
                WHERE channel = of_channel AND rendition = of_rendition AND started = last.started
                  AND started IS DISTINCT FROM open_since;
            RETURN;
        END IF;
        UPDATE states SET ended = least(watched_until, since)
            WHERE channel = of_channel AND rendition = of_rendition AND started = last.started;
    END IF;
    IF new_state IS NOT NULL THEN
        INSERT INTO states
            VALUES (of_channel, of_rendition, since, NULL, new_state, new_reason, new_local_fault, by_run);
    END IF;
END $$;
"""


def upgrade() -> None:
    connection = op.get_bind()
    licence = _timescale_licence(connection)
    for statements in [
        TABLES,
        SET_STATE,
        HISTOGRAM_FUNCTIONS,
        *_gops(timescale=licence is not None),
        *(_continuous_aggregates() if licence == "timescale" else _rolled_tables(licence is not None)),
        *_views(),
    ]:
        connection.exec_driver_sql(statements)


def _timescale_licence(connection: Connection) -> str | None:
    """Set Timescale up if the server has it and we may. None without it."""
    # Creating the extension ends the session unless its loader, which has this setting, was preloaded.
    connection.exec_driver_sql("""
        DO $$ BEGIN
            IF current_setting('timescaledb.disable_load', true) = 'off' THEN
                CREATE EXTENSION IF NOT EXISTS timescaledb;
            END IF;
        EXCEPTION WHEN insufficient_privilege OR undefined_file OR feature_not_supported THEN NULL;
        END $$""")
    # Before 2.18.1 a repeated insert into a compressed chunk lost rows, so those get hypertables alone.
    return connection.scalar(
        text("""
            SELECT CASE WHEN string_to_array(split_part(extversion, '-', 1), '.')::int[] < '{2,18,1}'
                        THEN 'apache' ELSE current_setting('timescaledb.license', true) END
            FROM pg_extension WHERE extname = 'timescaledb'""")
    )


def _gops(timescale: bool) -> list[str]:
    columns = ", ".join(f"{name} {kind}" for kind, names in GOP_COLUMNS.items() for name in names.split())
    # One absurd value must be refused here, or it would overflow every roll-up of its minute.
    summed = ", ".join(f"abs({name})" for name in [*MEANS, *COSTS, *DURATIONS])
    table = f"""
        CREATE TABLE gops (
            {columns}, PRIMARY KEY (channel, time, rendition),
            CONSTRAINT gops_in_range CHECK (duration_s BETWEEN 0 AND 86400 AND greatest({summed}) < 1e9)
        )"""
    return [*_split_by_time("gops", table, "1 day", timescale), "CREATE INDEX ON gops (time)"]


def _split_by_time(name: str, table: str, width: str, timescale: bool) -> list[str]:
    if not timescale:
        return [f"{table} PARTITION BY RANGE (time)"]
    options = f"chunk_time_interval => INTERVAL '{width}', create_default_indexes => false"
    return [table, f"SELECT create_hypertable('{name}', 'time', {options})"]


def _roll(source: str) -> str:
    """The SELECT list that combines rows of `source`: GOPs, or else a finer roll-up."""
    sums = (f"{how.format(value if source == 'gops' else name)} AS {name}" for name, value, how in SUMS)
    return f"{KEYS}, {', '.join(sums)} FROM {source}"


def _continuous_aggregates() -> list[str]:
    # No refresh or retention policies: gopwatch refreshes just the buckets that it wrote to. A policy
    # would miss rows later than its window, or erase buckets whose GOPs have expired.
    statements: list[str] = []
    for level, width, finer in LEVELS:
        name, source = f"rolled_{level}", finer if finer == "gops" else f"rolled_{finer}"
        statements.append(f"""
            CREATE MATERIALIZED VIEW {name} WITH (
                timescaledb.continuous,
                timescaledb.materialized_only,
                timescaledb.create_group_indexes = false
            ) AS SELECT time_bucket('{width}', time) AS time, {_roll(source)}
            GROUP BY 1, {KEYS} WITH NO DATA""")
        statements.append(f"CREATE INDEX ON {name} (channel, time)")
    return [
        *statements,
        "SELECT set_chunk_time_interval('rolled_minutes', INTERVAL '7 days')",
        """ALTER TABLE gops SET (
            timescaledb.compress,
            timescaledb.compress_segmentby = 'channel, rendition',
            timescaledb.compress_orderby = 'time'
        )""",
        "SELECT add_compression_policy('gops', INTERVAL '6 hours', schedule_interval => INTERVAL '1 hour')",
    ]


def _rolled_tables(timescale: bool) -> list[str]:
    return [
        f"CREATE TABLE rolled_hours AS SELECT time, {_roll('gops')} GROUP BY time, {KEYS} WITH NO DATA",
        "CREATE TABLE rolled_days (LIKE rolled_hours)",
        *_split_by_time(
            "rolled_minutes", "CREATE TABLE rolled_minutes (LIKE rolled_hours)", "7 days", timescale
        ),
        *(
            f"CREATE INDEX ON {table} ({columns})"
            for table in ["rolled_minutes", "rolled_hours", "rolled_days"]
            for columns in ["time", "channel, time"]
        ),
    ]


def _views() -> list[str]:
    """Four views with the same columns. Pending buckets are worked out on the spot, so none is stale."""
    means = ", ".join(
        [f"{name}_sum / nullif({name}_s, 0) AS {name}" for name in MEANS]
        + [f"{name}_sum / nullif(mos_s, 0) AS {name}" for name in COSTS]
    )
    single = ", ".join(f"{value} AS {name}" for name, value, _ in SUMS)
    statements = [
        f"CREATE VIEW gop_sums AS SELECT *, {means} FROM (SELECT time, {KEYS}, {single} FROM gops) s"
    ]
    for level, width, finer in LEVELS:
        source = finer if finer == "gops" else f"gop_{finer}"
        statements.append(f"""
            CREATE VIEW fresh_{level} AS
                SELECT pending.time, sums.* FROM pending, LATERAL (
                    SELECT {_roll(source)}
                    WHERE time >= pending.time AND time < pending.time + INTERVAL '{width}' GROUP BY {KEYS}
                ) sums WHERE level = '{level}';
            CREATE VIEW gop_{level} AS SELECT *, {means} FROM (
                SELECT * FROM rolled_{level}
                WHERE time NOT IN (SELECT time FROM pending WHERE level = '{level}')
                UNION ALL SELECT * FROM fresh_{level}
            ) s""")
    return statements
