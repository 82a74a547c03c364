"""Local stand-ins for the hosts, files and variables that the examples in the docs name."""

import asyncio
import re
import socket
import threading
from contextlib import AsyncExitStack, ExitStack
from functools import cache
from urllib.parse import urlsplit

import dpkt

from gopwatch.probes.sources import parse_source

from . import hls, media
from .grafana import TOKEN, scripted_grafana
from .mpegts import Muxer
from .net import free_port
from .origins import endless_hls, folder_server
from .receivers import Hook, Mailbox
from .rtp import packetize, rewritten
from .rtsp import Camera

_URL = re.compile(r"""\b[a-z+]+://[^\s"',}]+""")
_FILE = re.compile(r"(?<![\w/.:@-])[\w/.-]+\.(?:mp4|ts|m3u8?|csv|pem|sdp|pcapng)\b")
_SDP = "v=0\nc=IN IP4 127.0.0.1\nm=video {} RTP/AVP 96\na=rtpmap:96 H264/90000\n"


class StandIns(ExitStack):
    """`localised` turns an example into one that reaches only these. Its files are made in `folder`."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.addresses = {}  # the caller's own stand-ins, by the start of the URL that they replace
        self.hook, self.mailbox = self.enter_context(Hook()), self.enter_context(Mailbox())
        self._grafana = self.enter_context(scripted_grafana())
        self._hls = self.enter_context(endless_hls())
        self._files = self.enter_context(folder_server(folder))
        self._clip = cache(self._clip)
        self._packets = packetize(self._clip(".ts"))
        (folder / "stat").write_text("<rtmp><pid>1</pid><server></server></rtmp>")

        self._loop, self._cameras = asyncio.new_event_loop(), AsyncExitStack()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self.callback(self._loop.call_soon_threadsafe, self._loop.stop)
        self.callback(lambda: self._await(self._cameras.aclose()))
        self._stopped = threading.Event()
        self.callback(self._stopped.set)

    def variable(self, name):
        if re.search("URL|HOOK", name):
            return self.hook.url
        return TOKEN if name == "GRAFANA_TOKEN" else name.ljust(32, "x")

    def with_files(self, text):
        return _FILE.sub(lambda found: self._file(found[0].lstrip("/")), text)

    def localised(self, text):
        text = _URL.sub(lambda found: self._address(found[0]), self.with_files(text))
        return re.sub(r"\bhost: [^\s,}]+", f"host: 127.0.0.1, port: {self.mailbox.port}", text)

    def _address(self, url):
        for start, own in self.addresses.items():
            if url.startswith(start):
                return own + url.removeprefix(start)
        if not url.startswith("postgres"):
            parse_source(url)  # it must be well-formed as it is written
        parts = urlsplit(url)
        if parts.scheme in ("rtsp", "rtsps"):
            camera = self._await(self._cameras.enter_async_context(Camera(self._packets, speed=4)))
            return camera.url
        if parts.scheme in ("rtp", "udp"):
            return f"{parts.scheme}://127.0.0.1:{self._sending(parts.scheme)}"
        assert parts.scheme in ("http", "https"), f"no stand-in for {url}"
        if parts.path.endswith(".m3u8"):
            return self._hls + parts.path
        if parts.path.endswith(".flv") or "/udp/" in parts.path:
            return f"{self._files}/{self._clip('.flv' if parts.path.endswith('.flv') else '.ts').name}"
        if parts.path == "/stat":
            return f"{self._files}/stat"
        return self._grafana.url if "grafana" in parts.hostname else self.hook.url

    def _file(self, name):
        path = self.folder / name
        if path.exists():
            return name
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix in (".mp4", ".ts"):
            path.symlink_to(self._clip(path.suffix))
        elif path.suffix == ".pcapng":
            self._write_capture(path)
        elif path.suffix == ".m3u8":
            path.write_text(hls.master({"360p.m3u8": "BANDWIDTH=1,RESOLUTION=640x360"}))
            path.with_name("360p.m3u8").write_text(hls.playlist([0], ended=True))
            path.with_name("s0.ts").write_bytes(hls.segment(0))
        elif path.suffix == ".sdp":
            path.write_text(_SDP.format(self._sending("rtp")))
        else:
            stream = f"{self._hls}/listed/live.m3u8"
            texts = {
                ".m3u": f"#EXTINF:-1,News\n{stream}\n",
                ".csv": f"name,url\nlisted,{stream}\n",
                ".pem": "",
            }
            path.write_text(texts[path.suffix])
        return name

    def _clip(self, suffix):
        return media.clip(self.folder / f"stand-in{suffix}", 3, width=256, height=144, fps=10, gop=10, bf=0)

    def _write_capture(self, path):
        with path.open("wb") as file:
            writer = dpkt.pcapng.Writer(file, linktype=101)
            for data, due, _ in self._packets:
                udp = dpkt.udp.UDP(sport=40_000, dport=5004, ulen=8 + len(data), data=data)
                writer.writepkt(bytes(dpkt.ip.IP(p=17, data=udp)), 1_700_000_000 + due)

    def _sending(self, scheme):
        """A loopback port to which a stream is sent from now on, faster than it plays."""
        port, muxer = free_port(), Muxer()

        def datagrams(turn):
            if scheme == "rtp":
                moved = {"sequence": turn * len(self._packets), "timestamp": turn * 3 * 90000}
                return [rewritten(each, **moved).data for each in self._packets]
            segment = hls.segment(turn, muxer=muxer)
            return [segment[start : start + 1316] for start in range(0, len(segment), 1316)]

        def send():
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
                for turn in range(10_000):
                    for data in datagrams(turn):
                        sender.sendto(data, ("127.0.0.1", port))
                    if self._stopped.wait(0.5):
                        return

        threading.Thread(target=send, daemon=True).start()
        return port

    def _await(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()
