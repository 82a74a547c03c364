import os
import socket

from support.collector import running


def test_systemd_hears_that_it_is_ready_and_then_that_it_lives(tmp_path, database_url):
    name = f"gopwatch-test-{os.getpid()}"
    env = os.environ | {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "400000"}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(60)
        with running(tmp_path, "--database", database_url, env=env):
            assert [systemd.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
