"""A time-boxed, coverage-guided fuzz run over the parsers. Needs `pip install atheris`; not part of CI.

    python benchmarks/fuzz.py [--data DIR] [--seconds 40] [--work DIR] [TARGET...]

A finding is an exception other than the parser's own, a broken bound, an input that takes over 10 s,
or over 1 GB of memory. Its input is kept in the work folder, and `--replay FILE TARGET` runs it again.
The reference data gives real streams to start from; without it, the run starts from far less.
"""

import argparse
import multiprocessing
import os
import re
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from io import BytesIO
from itertools import islice
from pathlib import Path

import atheris
import av

with atheris.instrument_imports(include=["gopwatch"]):
    from gopwatch.probes.codecs import BitstreamError, header_parser
    from gopwatch.probes.container import amf
    from gopwatch.probes.container.flv import FlvStream, FlvVideo
    from gopwatch.probes.container.rtmp_chunks import chunked
    from gopwatch.probes.container.rtmp_player import RtmpPlayer
    from gopwatch.probes.datagrams import Datagram
    from gopwatch.probes.hls.playlist import parse_playlist
    from gopwatch.probes.mpegts import TsDemuxer
    from gopwatch.probes.pcap.network import NetworkReader
    from gopwatch.probes.pcap.records import CaptureFile
    from gopwatch.probes.rtp.av1_payload import Av1Depacketizer
    from gopwatch.probes.rtp.nal_payloads import H264Depacketizer, HevcDepacketizer
    from gopwatch.probes.rtp.packets import parse_rtcp
    from gopwatch.probes.rtp.receiver import RtpReceiver
    from gopwatch.probes.rtp.sdp import parse_sdp
    from gopwatch.probes.rtp.vpx_payloads import Vp8Depacketizer, Vp9Depacketizer
    from gopwatch.probes.rtsp.auth import Login
    from gopwatch.probes.rtsp.messages import Message, MessageParser
    from gopwatch.probes.transport import Source, SourceError

SEPARATOR = b"<|>"  # between the frames, packets or reads of one input
MAX_INPUT_BYTES = 4096
# Under atheris, and only there, the demuxer's process grows by 10 kB an input, and would reach the limit.
INPUTS_PER_PROCESS = 50_000
CODECS = ("h264", "hevc", "vp8", "vp9", "av1", "mpeg2video", "mpeg4", "h263")
DEPACKETIZERS = (H264Depacketizer, HevcDepacketizer, Vp8Depacketizer, Vp9Depacketizer, Av1Depacketizer)


def headers(codec, data):
    extradata, *frames = data.split(SEPARATOR)
    parser = header_parser(codec, extradata)
    for frame in frames:
        with suppress(BitstreamError):
            header = parser.parse(frame)
            assert header.size >= 0 and header.missing_references >= 0
            assert header.qp is None or -48 <= header.qp <= 52
            assert header.has_picture or not header.shown
        parser.for_decoder(frame)
    header_parser(codec, parser.parameter_sets())


def flv(data):
    stream, video = FlvStream(), FlvVideo()
    for piece in data.split(SEPARATOR):
        for tag in stream.feed(piece):
            video.read(tag)


def rtmp(data):
    player, video = RtmpPlayer(Source(url="rtmp://media.example/live/a")), FlvVideo()
    for piece in (b"\3" + bytes(2 * 1536), *data.split(SEPARATOR)):
        for tag in player.feed(piece):
            video.read(tag)


def transport_stream(data):
    demuxer = TsDemuxer()
    for piece in data.split(SEPARATOR):
        demuxer.feed(piece)
    demuxer.flush()


def playlist(data):
    parse_playlist(data, "http://media.example/live/a.m3u8?token=1")


def rtsp(data):
    parser = MessageParser()
    for piece in data.split(SEPARATOR):
        for message in parser.feed(piece):
            if isinstance(message, Message):
                message.options("transport")
                if challenges := message.all("www-authenticate"):
                    login = Login("view", "secret")
                    login.challenged(challenges)
                    login.authorization("DESCRIBE", "rtsp://media.example/a")


def sdp(data):
    parse_sdp(data.decode(errors="replace")).video()


def payloads(data):
    packets = [packet or None for packet in data.split(SEPARATOR)]
    for kind in DEPACKETIZERS:
        depacketizer = kind()
        for packet in filter(None, packets):
            if depacketizer.fits(packet):
                depacketizer.proves(packet)
            depacketizer.traits(packet)
        if any(packets):
            depacketizer.unpack(packets)


def rtp(data):
    receiver = RtpReceiver()
    for index, packet in enumerate(data.split(SEPARATOR)):
        list(parse_rtcp(packet))
        receiver.feed([Datagram(packet, index / 10)], index / 10)
    receiver.flush()
    receiver.diagnosis()


def capture(data):
    network = NetworkReader()
    for record in CaptureFile(BytesIO(data)):
        network.read(record)


def frame_seeds(codec, streams):
    """The first frames of each stream, cut down to their headers."""
    for path in streams.glob("bitstreams/*"):
        with av.open(str(path)) as container:
            context = container.streams.video[0].codec_context
            if context.codec.canonical_name == codec:
                frames = [bytes(packet) for packet in islice(container.demux(video=0), 8)]
                short = [frame if len(frame) < 500 else shorten(frame) for frame in frames]
                yield SEPARATOR.join([context.extradata or b"", *short])


def shorten(frame):
    units = frame.split(b"\0\0\1")[:8]
    return b"\0\0\1".join(unit[:60] for unit in units)


def file_seeds(pattern, streams):
    return (path.read_bytes()[:MAX_INPUT_BYTES] for path in streams.glob(pattern) if path.suffix != ".csv")


def sdp_seeds(streams):
    return (seed[seed.find(b"v=0") :] for seed in file_seeds("rtsp/*", streams) if b"v=0" in seed)


def packet_seeds(skip, streams):
    """The start of the first UDP datagrams of each capture, without their first `skip` bytes."""
    for path in streams.glob("pcap/*.pcap*"):
        network = NetworkReader()
        with path.open("rb") as file:
            segments = filter(None, map(network.read, CaptureFile(file)))
            packets = (segment.data for segment in segments if segment.data[:1] == b"\x80")
            yield SEPARATOR.join(packet[skip:80] for packet in islice(packets, 30))


def rtmp_seeds(_streams):
    commands = [("_result", 1, None, {}), ("_result", 2, None, 1), ("onStatus", 0, None, {"level": "status"})]
    session = b"".join(chunked(3, 20, amf.encode(*command)) for command in commands)
    session += chunked(5, 18, amf.encode("onMetaData", {"width": 64, "framerate": 25, "tracks": [1]}))
    for setup, frame in ((b"\x17\0\0\0\0", b"\x17\1\0\0\0"), (b"\x90hvc1", b"\x96\x11hvc1\0\0\0\x20")):
        yield session + chunked(6, 9, setup + b"setup") + chunked(6, 9, frame + bytes(200))


# The function under test, and what gives its first inputs.
TARGETS = {
    **{codec: (partial(headers, codec), partial(frame_seeds, codec)) for codec in CODECS},
    "flv": (flv, partial(file_seeds, "bitstreams/*.flv")),
    "rtmp": (rtmp, rtmp_seeds),
    "ts": (transport_stream, partial(file_seeds, "bitstreams/*.ts")),
    "playlist": (playlist, partial(file_seeds, "playlists/*")),
    "rtsp": (rtsp, partial(file_seeds, "rtsp/*")),
    "sdp": (sdp, sdp_seeds),
    "payloads": (payloads, partial(packet_seeds, 12)),
    "rtp": (rtp, partial(packet_seeds, 0)),
    "capture": (capture, partial(file_seeds, "pcap/*")),
}


def run_one(name, data):
    with suppress(SourceError):
        TARGETS[name][0](data)


def run_engine(name, flags, log):
    with log.open("a") as file:
        for descriptor in (1, 2):
            os.dup2(file.fileno(), descriptor)
    atheris.Setup([sys.argv[0], *flags], lambda data: run_one(name, data))
    atheris.Fuzz()


def fuzz(name, arguments):
    """Fuzz in processes of their own, since libFuzzer exits when it is done. True if nothing was found."""
    corpus = arguments.work / name
    corpus.mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(TARGETS[name][1]((arguments.data or corpus) / "streams")):
        (corpus / f"seed-{index}").write_bytes(seed)
    flags = [f"-runs={INPUTS_PER_PROCESS}", f"-max_len={MAX_INPUT_BYTES}", "-timeout=10"]
    flags += ["-rss_limit_mb=1024", "-print_final_stats=1", f"-artifact_prefix={arguments.work}/{name}-"]
    log = arguments.work / f"{name}.log"
    log.write_text("")
    deadline, failed = time.monotonic() + arguments.seconds, False
    while not failed and (left_s := int(deadline - time.monotonic())) > 0:
        engine = multiprocessing.get_context("fork").Process(
            target=run_engine, args=(name, [str(corpus), f"-max_total_time={left_s}", *flags], log)
        )
        engine.start()
        engine.join()
        failed = bool(engine.exitcode)
    output = log.read_text(errors="replace")
    runs = sum(map(int, re.findall(r"number_of_executed_units: (\d+)", output)))
    edges = re.findall(r"cov: (\d+)", output) or ["?"]
    verdict = f"FAILED, see {log}" if failed else "nothing found"
    print(f"{name:<11}{runs:>9} inputs{edges[-1]:>6} edges  {verdict}", flush=True)
    return not failed


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"of {', '.join(TARGETS)}")
    parser.add_argument("--data", type=Path, help="the reference data")
    parser.add_argument("--seconds", type=int, default=40, help="for each target")
    parser.add_argument("--work", type=Path, default=Path(tempfile.gettempdir()) / "gopwatch-fuzz")
    parser.add_argument("--replay", type=Path, metavar="FILE")
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - set(TARGETS):
        parser.error(f"no such target: {', '.join(sorted(unknown))}")
    if arguments.replay:
        for name in arguments.targets or TARGETS:
            run_one(name, arguments.replay.read_bytes())
        return
    outcomes = [fuzz(name, arguments) for name in arguments.targets or TARGETS]
    sys.exit(not all(outcomes))


if __name__ == "__main__":
    main()
