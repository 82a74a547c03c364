# yaml-language-server: $schema=../../gopwatch.schema.json
# The collector's config; ../../gopwatch.yaml shows every key. compose.yaml sets the address, the token
# and the database.
# After a change: docker compose kill --signal HUP gopwatch

public_url: http://localhost:8470        # where links in alerts point

channels: []
#  - {name: news, url: "https://cdn.example/news/master.m3u8", labels: {customer: acme}}
