# yaml-language-server: $schema=gopwatch.schema.json
##
## Every key of the config, all of them optional. Remove "# " from a line to use it; a key that has a
## default is shown with it. Check the file with: gopwatch check --config gopwatch.yaml
## For completion in an editor, keep the schema beside it: gopwatch check --schema > gopwatch.schema.json

## ---- What to watch (docs/config.md)

channels:
  - name: news
    url: https://cdn.example/news/master.m3u8
    renditions: all                        # the whole ladder; scores and SLA follow the top one
    labels: {customer: acme}               # for filters, alert rules and SLA groups
    # token: ${CDN_TOKEN}                  # sent as a Bearer token; ${...} reads the environment
    # headers: {Referer: "https://www.example/"}
    # cookies: {session: "${CDN_SESSION}"}
    # reference: ingest                    # the channel that this one is made from
    # spot_check: 5m                       # how often to compare a few of their frames
  - name: gate
    url: rtsp://cam.example/1
    username: view
    password: ${GATE_PW:-change-me}
    content_class: traffic                 # overrides the classifier
  # - name: ingest
  #   url: udp://0.0.0.0:1234
  #   program: 1                           # of an MPEG-TS with several

## For all channels. Each channel, server and list can set these for itself.
defaults:
  display: auto                            # the screen that mos is for: mobile, hd, uhd, native
  depth: auto                              # full, sampled, headers; auto decodes what the CPU allows
  # window: 30s                            # of the rolling scores
  # coefficients: fitted                   # or a file from `gopwatch calibrate`
  # renditions: best
  # expected: true                         # its end is an outage; by default, if it is live
  # rtsp_transport: tcp                    # udp shows the network's packet loss
  # verify_tls: true
  # ca_file: private-ca.pem                # in place of the system's certificates
  # timeout: 10s
  # fps: 25                                # of a raw stream that has no timing
  # mpeg_index: true                       # by default, for MPEG-2 only
  # node: {region: eu}                     # on a cluster, the labels that its node must have

## Whatever is published on a server, or listed in an IPTV M3U or a CSV file (docs/servers.md).
# servers:
#   - type: srs                            # or nginx-rtmp, mediamtx, ovenmediaengine, go2rtc
#     name: origin
#     api: http://media.example:1985       # its login goes in username, password, token or headers
#     vhost: live.example
#     include: "live/*"
#     exclude: "live/test*"
#     expected: [live/news]                # streams whose end is an outage
#     prefix: origin/                      # of its channels' names
#     play: "rtmp://{host}:1935/{app}/{name}"
#     play_username: view
#     play_password: ${PLAY_PW}
#     play_token: ${PLAY_TOKEN}
#     play_headers: {Referer: "https://www.example/"}
#     poll: 5s
#     warm_up: 60s                         # a new stream may take this long to play
#     confirm: 10s                         # a failing stream that stays listed this long has an outage
#     keep_ended: 10m                      # on the wall
#     max_streams: 1000
# channel_lists:
#   - cameras.csv
#   - {file: iptv.m3u, include: News, skip_bad: true}

## ---- Alerts (docs/alerts.md)

notifiers:
  - {name: ops, type: webhook, url: "https://hooks.example/qoe"}
  # - {name: chat, type: slack, url: "${SLACK_WEBHOOK}"}
  # - {name: pager, type: pagerduty, routing_key: "${PAGERDUTY_KEY}"}
  # - {name: prometheus, type: alertmanager, url: "http://alerts.example:9093"}
  # - name: mail
  #   type: email
  #   host: smtp.example
  #   port: 25
  #   security: auto                       # starttls, tls, none
  #   from: qoe@example.com
  #   to: [ops@example.com]

## Rules for down, stalled, freeze, black, loss and a drop of MOS are on beside your own.
# default_alerts: true
alerts:
  - {name: low-mos, metric: mos, below: 3.0, clear_above: 3.3, for: 30s, notify: [ops]}
  # - {name: jitter, metric: jitter_ms, above: 50, clear_below: 30, clear_for: 1m}
  # - {name: thin, metric: kbps, drop_pct: 60, for: 1m, labels: {customer: acme}}
  # - {name: gates-down, when: down, for: 2m, channels: ["gate*"], severity: critical}
  # - name: mos-drop
  #   metric: mos
  #   drop: 0.7                            # under the channel's own baseline
  #   drop_if_starved: 0.3                 # while the encoder is short of bits
  #   clear_drop: 0.2
  #   baseline: 10m
  #   relearn_after: 24h                   # then the new level counts as normal
  #   ignore_causes: [stall]

## Planned work: alerts send nothing, and the SLA leaves the time out.
# maintenance:
#   - {name: patch night, every: first tue, at: "02:00", until: "04:00", timezone: Europe/Berlin}
#   - {name: move, start: 2026-11-03 22:00, end: 2026-11-04 01:00, rules: [default-down]}

## ---- Reports (docs/sla.md)

sla:
  availability: 99.9                       # % of the observed time
  mos: 3.5
  share: 99                                # % of the playing time at that MOS or more
  timezone: Europe/Berlin
  # freeze_limit: 10s                      # a longer freeze or black is unavailable
  # group_by: customer
  # targets:
  #   - {labels: {customer: acme}, availability: 99.95}

# reports:
#   - name: acme
#     every: month
#     labels: {customer: acme}
#     title: Acme TV
#     formats: [html, csv]
#     folder: /var/lib/gopwatch/reports
#     notify: mail
#     to: [noc@acme.example]

## ---- Who may look (docs/access.md)

listen: 127.0.0.1:8470                     # any address but loopback needs a token
# auth: {admin_token: "${GOPWATCH_ADMIN_TOKEN}", read_token: "${GOPWATCH_READ_TOKEN}"}
# tls: {certificate: fullchain.pem, key: key.pem}
# public_url: https://qoe.example          # where links in alerts point
# allowed_hosts: [gopwatch]                # further names that it is asked for by

## ---- Storage (docs/storage.md)

# data_dir: ~/.local/share/gopwatch        # the embedded database, the spool and alert state
# spool_limit_mb: 1024                     # for records while the database is away
# retention:
#   gops: 7d
#   minutes: 90d
#   hours: 3650d                           # by default, for ever
#   events: 90d
#   signatures: 1d
## Either open the embedded database to a read-only role, as for Grafana, or use a database of your own:
# sql_access: {listen: "127.0.0.1:8471", password: "${GOPWATCH_RO_PASSWORD}"}
# database: postgresql://gopwatch@db.example/gopwatch     # its password may be in PGPASSWORD

## ---- Capacity (docs/performance.md, docs/cluster.md)

# workers: 4                               # by default, one a core
# cpu_budget: 0.6                          # the share of a core that each may spend at depth auto
# cluster: auto                            # runs the workers on Ray; or its HOST:PORT
# leader_group: main                       # of the collectors that share it and a database, one leads
