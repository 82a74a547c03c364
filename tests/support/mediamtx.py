"""A real MediaMTX on loopback, with its API, RTSP, RTMP, HLS and WebRTC."""

import json
import subprocess
from contextlib import contextmanager

import httpx

from . import needs
from .net import free_port, wait_for

_LISTENERS = ("api", "rtsp", "rtp", "rtmp", "hls", "webrtc", "webrtcLocalUDP")


class MediaMtx:
    """It can be stopped and started again on the same ports. `settings` are added to its config."""

    def __init__(self, folder, **settings):
        self._program = needs.program("mediamtx")
        self._config, self._log = folder / "mediamtx.yml", folder / "mediamtx.log"
        ports = {name: free_port() for name in _LISTENERS}
        self._at = {name: f"127.0.0.1:{port}" for name, port in ports.items()}
        config = {f"{name}Address": address for name, address in self._at.items()} | {
            "rtcpAddress": f"127.0.0.1:{ports['rtp'] + 1}",
            "api": True,
            "srt": False,
            "rtspTransports": ["udp", "tcp"],
            "webrtcIPsFromInterfaces": False,
            "webrtcAdditionalHosts": ["127.0.0.1"],
            "paths": {"all_others": {}},
        }
        self._config.write_text(json.dumps(config | settings))  # JSON is YAML
        self.api = f"http://{self._at['api']}"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with self._log.open("w") as log:
            self._process = subprocess.Popen([self._program, self._config], stdout=log, stderr=log)
        wait_for(lambda: self._process.poll() is not None or "[API] listener opened" in self.log)
        assert self._process.poll() is None, self.log

    def stop(self):
        self._process.kill()
        self._process.wait()

    @property
    def log(self):
        return self._log.read_text()

    def url(self, transport, name):
        return {
            "rtsp": f"rtsp://{self._at['rtsp']}/{name}",
            "rtmp": f"rtmp://{self._at['rtmp']}/{name}",
            "hls": f"http://{self._at['hls']}/{name}/index.m3u8",
            "whep": f"whep+http://{self._at['webrtc']}/{name}/whep",
        }[transport]

    def path(self, name):
        """What its API says of a path, or nothing."""
        reply = httpx.get(f"{self.api}/v3/paths/get/{name}", trust_env=False, timeout=30)
        return reply.json() if reply.is_success else {}

    @contextmanager
    def publish(self, name, path):
        """ffmpeg sends the file over and over, at its own pace."""
        command = [
            needs.program("ffmpeg"),
            "-nostdin",
            "-v",
            "error",
            "-re",
            "-stream_loop",
            "-1",
            "-i",
            path,
        ]
        command += [
            "-c",
            "copy",
            "-strict",
            "experimental",
            "-f",
            "rtsp",
            "-rtsp_transport",
            "tcp",
            self.url("rtsp", name),
        ]
        with subprocess.Popen(command) as process:
            try:
                wait_for(lambda: self.path(name).get("online") and self.path(name)["available"])
                yield process
            finally:
                process.kill()
