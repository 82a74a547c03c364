import os
import pty
import subprocess
import termios

from gopwatch.collector.log_outlet import MOST_WAITING, LogOutlet
from support.collector import GOPWATCH, write_config
from support.net import free_port, wait_for


def test_lines_wait_for_their_reader_in_order_and_the_rest_are_counted():
    reading, writing = os.pipe()
    outlet, sent = LogOutlet(writing, "ascii"), MOST_WAITING + 500
    outlet.write("x" * 2**20 + "\n")  # more than a pipe holds
    wait_for(lambda: outlet._waiting.empty())
    for number in range(sent):
        outlet.write(f"{number}\n")
    with os.fdopen(reading) as pipe:
        assert len(pipe.readline()) == 2**20 + 1
        assert [int(pipe.readline()) for _ in range(MOST_WAITING)] == list(range(MOST_WAITING))
        outlet.write("é\n")
        assert (pipe.readline(), pipe.readline()) == (
            "(500 lines are missing: the log was not read)\n",
            "\\xe9\n",
        )
    os.close(writing)


def test_a_paused_terminal_holds_up_neither_a_page_nor_the_end(tmp_path, hook):
    config = {
        "channels": [{"name": "dead", "url": f"rtsp://127.0.0.1:{free_port()}/1"}],
        "notifiers": [{"name": "ops", "type": "webhook", "url": hook.url}],
        "alerts": [{"name": "outage", "when": "down", "for": 0}],
    }
    options = ["--config", write_config(tmp_path, config), "--data-dir", tmp_path / "data"]
    screen, terminal = pty.openpty()
    termios.tcflow(terminal, termios.TCOOFF)  # as Ctrl-S does
    command = [*GOPWATCH, "run", "--listen", "127.0.0.1:0", *options]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal) as collector:
        try:
            wait_for(lambda: hook.bodies, 90)
            collector.terminate()
            assert collector.wait(60) == 0
        finally:
            collector.kill()
            os.close(screen)
            os.close(terminal)
    assert [(each["rule"], each["status"]) for each in hook.bodies] == [("outage", "firing")]
