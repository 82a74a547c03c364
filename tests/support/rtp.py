"""RTP for tests: FFmpeg's senders and packetizers, a relay that loses packets, and hand-made packets."""

import asyncio
import random
import socket
import struct
import subprocess
import tempfile
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import av

from gopwatch.probes.datagrams import Datagram
from gopwatch.probes.frames import CodedFrame
from gopwatch.probes.gop.meter import Measurement
from gopwatch.probes.rtp.receiver import RtpReceiver
from gopwatch.quality.coefficients import load_coefficients
from gopwatch.quality.scorer import Scorer

from . import media, needs
from .metering import measure


@contextmanager
def ffmpeg_sender(clip, port, *, speed=1, loop=False, muxer="rtp", in_band=True, sdp=None, packet_size=1200):
    """ffmpeg sending `clip` to a loopback port. Without `in_band`, an MP4's sets are only in `sdp`."""
    ffmpeg, copy = [needs.program("ffmpeg"), "-nostdin", "-v", "error"], ["-an", "-c:v", "copy"]
    with av.open(str(clip)) as container:
        codec = container.streams.video[0].codec_context.name
    with tempfile.TemporaryDirectory() as folder:
        if in_band and codec in ("h264", "hevc"):  # beforehand, since ffmpeg 5 cannot filter while it loops
            source, clip = clip, Path(folder) / "in-band.mp4"
            subprocess.run([*ffmpeg, "-i", source, *copy, "-bsf:v", f"{codec}_mp4toannexb", clip], check=True)
        command = [*ffmpeg, "-readrate", str(speed), "-stream_loop", "-1" if loop else "0", "-i", clip, *copy]
        command += ["-sdp_file", sdp] if sdp else []
        command += ["-strict", "-2", "-f", muxer, f"rtp://127.0.0.1:{port}?pkt_size={packet_size}"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            try:
                yield process
            finally:
                process.kill()


def is_listening(port):
    """Whether some socket is bound to this UDP port. Binding to find out would get in its way."""
    tables = Path("/proc/net/udp"), Path("/proc/net/udp6")
    rows = [line.split() for table in tables if table.exists() for line in table.read_text().splitlines()]
    return any(row[1].endswith(f":{port:04X}") for row in rows)


class LossyRelay:
    """Forwards UDP from `port` to a loopback port, and drops or swaps a share of the packets.

    Drops are spaced evenly. The first `spare` packets all pass. So do 500 after the first
    `harmed`, and then none, so that a receiver on a busy machine can catch up.
    """

    _SO_RCVBUFFORCE = 33

    def __init__(self, target_port, *, loss=0.0, swaps=0.0, spare=20, harmed=float("inf"), port=0):
        self.dropped = self.forwarded = 0
        self._loss, self._harmed = loss, harmed
        self._swaps, self._spare, self._target = swaps, spare, ("127.0.0.1", target_port)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        with suppress(OSError):  # past the system's limit, or a busy machine drops packets here uncounted
            self._socket.setsockopt(socket.SOL_SOCKET, self._SO_RCVBUFFORCE, 128 << 20)
        self._socket.bind(("127.0.0.1", port))
        self._socket.settimeout(0.1)
        self.port = self._socket.getsockname()[1]
        self._running = True
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        self._socket.close()

    def _run(self):
        chance, owed, held, unconfirmed = random.Random(1), 0.5, [], 0
        while self._running and self.forwarded < self._harmed + 500:
            try:
                data = self._socket.recv(65535)
            except TimeoutError:
                data = None
            if data is not None and self._spare <= self.forwarded < self._harmed:
                owed += self._loss
                if owed >= 1:
                    owed, unconfirmed = owed - 1, unconfirmed + 1
                    continue
                if not held and chance.random() < self._swaps:
                    held = [data]
                    continue
            for each in ([] if data is None else [data]) + held:
                with suppress(OSError):
                    self._socket.sendto(each, self._target)
                self.forwarded += 1
                # No receiver can know of a drop until a later packet comes.
                self.dropped, unconfirmed = self.dropped + unconfirmed, 0
            held = []


class _Packets(list):
    def write(self, data):
        self.append(bytes(data))
        return len(data)


def packetize(clip, *, size=1200, ssrc=0x1234, sequence=1000, payload_type=96):
    """The video of `clip` as libavformat's RTP packets, each with the time at which it is due."""
    written, timed = _Packets(), []
    options = {
        "rtpflags": "skip_rtcp",
        "ssrc": ssrc,
        "seq": sequence,
        "payload_type": payload_type,
        "strict": -2,
    }
    options = {key: str(value) for key, value in options.items()}
    with av.open(str(clip)) as source, av.open(written, "w", "rtp", options, buffer_size=size) as output:
        video = source.streams.video[0]
        stream = output.add_stream_from_template(video, opaque=True)
        for index, packet in enumerate(each for each in source.demux(video) if each.size):
            packet.stream = stream
            output.mux(packet)
            timed += [Datagram(data, index / float(video.guessed_rate)) for data in written[len(timed) :]]
    return timed


def rtp(sequence, timestamp, payload, *, marker=False, ssrc=1, payload_type=96):
    header = (0x80, marker << 7 | payload_type, sequence % 2**16, timestamp % 2**32, ssrc)
    return struct.pack("!BBHII", *header) + payload


def rewritten(datagram, *, sequence=0, timestamp=0, ssrc=None, marker=None, delay=0.0, payload_type=None):
    """A copy with `sequence`, `timestamp` and `delay` added, and with the other fields replaced."""
    _, second, number, stamp, source = struct.unpack_from("!BBHII", datagram.data)
    data = rtp(
        number + sequence,
        stamp + timestamp,
        datagram.data[12:],
        marker=bool(second & 0x80) if marker is None else marker,
        ssrc=source if ssrc is None else ssrc,
        payload_type=second & 0x7F if payload_type is None else payload_type,
    )
    return Datagram(data, datagram.arrival + delay)


def receive(datagrams, receiver=None):
    """All items that a receiver makes of the datagrams, fed one at a time."""
    receiver = receiver or RtpReceiver()
    return [item for each in datagrams for item in receiver.feed([each], each.arrival)] + receiver.flush()


def frames_in(items):
    return [item for item in items if isinstance(item, CodedFrame) and item.data]


def count(items, name):
    return sum(getattr(item, name) or 0 for item in items if isinstance(item, CodedFrame))


def pictures_of(clip):
    """A checksum of each picture of a file, as libav decodes it."""
    with av.open(str(clip)) as container:
        return [hash(picture.to_ndarray().tobytes()) for picture in container.decode(video=0)]


def pictures_in(items):
    """The same of a transport's items."""
    info = next(item for item in items if hasattr(item, "extradata"))
    decoder = av.CodecContext.create({"av1": "libdav1d"}.get(info.codec, info.codec), "r")
    decoder.extradata, decoder.thread_count = info.extradata or None, 1
    packets = [av.Packet(frame.data) for frame in frames_in(items)]
    return [
        hash(each.to_ndarray().tobytes()) for packet in [*packets, None] for each in decoder.decode(packet)
    ]


def loss_clip(folder):
    """Four seconds that make some 2,000 packets of 200 bytes, so that 0.1 % of them is more than none."""
    return media.clip(folder / "loss.mp4", 4, qp=8, gop=13)


def mean_mos(items):
    scorer = Scorer(load_coefficients("fitted"), display="native")
    measurements = [each for each in measure(items) if isinstance(each, Measurement)]
    for each in measurements:
        scorer.score(each.record, each.content)
    return sum(each.record.mos for each in measurements) / len(measurements)


async def assert_mos_falls_with_loss(play):
    """`play` takes the faults of a LossyRelay, and gives the number of packets dropped and the items."""
    runs = await asyncio.gather(play(swaps=0.2), *(play(loss=share) for share in (0.001, 0.01, 0.05)))
    dropped, scores = [number for number, _ in runs], [mean_mos(items) for _, items in runs]
    print("dropped", dropped, "mos", scores)
    assert 0 == dropped[0] < dropped[1] < dropped[2] < dropped[3]
    assert scores[0] > scores[1] > scores[2] > scores[3]
