"""CPU time of the MPEG-TS demuxer against libav's, on 1080p25 H.264 at 5 Mbit/s."""

import argparse
import io
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

import av

from gopwatch.probes.frames import CodedFrame
from gopwatch.probes.mpegts import TsDemuxer

SECONDS = 8
LOOPS = 5
RUNS = 15
DATAGRAM = 7 * 188
FEEDS = {"segments": 1024 * 188, "20 datagrams": 20 * DATAGRAM, "1 datagram": DATAGRAM}


def make_stream(clip, folder):
    ffmpeg = ["ffmpeg", "-v", "error", "-nostdin"]
    video = "-vf scale=1920:1080,fps=25 -c:v libx264 -preset superfast -threads 1 -g 50 -b:v 5M -maxrate 5M"
    once = folder / "once.mp4"
    tone = "-f lavfi -i sine -map 0:v -map 1:a"
    options = f"{tone} {video} -bufsize 5M -t {SECONDS}".split()
    subprocess.run([*ffmpeg, "-stream_loop", "-1", "-i", clip, *options, once], check=True)
    looped = [*ffmpeg, "-stream_loop", str(LOOPS - 1), "-i", once, "-c", "copy", "-f", "mpegts", "-"]
    return subprocess.run(looped, check=True, stdout=subprocess.PIPE).stdout


def with_libav(data):
    """Without a decoder, so that libav spends nothing on learning about the streams."""
    options = {"codec_whitelist": "none", "probesize": "32"}
    with av.open(io.BytesIO(data), format="mpegts", container_options=options) as container:
        return sum(bool(bytes(packet)) for packet in container.demux(video=0))


def with_gopwatch(pieces):
    demuxer = TsDemuxer()
    frames = sum(isinstance(item, CodedFrame) for piece in pieces for item in demuxer.feed(piece))
    return frames + len(demuxer.flush())


def cpu_seconds(work, argument):
    began = time.process_time()
    frames = work(argument)
    assert frames == 25 * SECONDS * LOOPS, frames
    return time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the reference data")
    with tempfile.TemporaryDirectory() as folder:
        data = make_stream(parser.parse_args().data / "clips/general/bikes.mp4", Path(folder))
    media_s = SECONDS * LOOPS
    cases = {"libav": (with_libav, data)}
    for name, size in FEEDS.items():
        cases[f"gopwatch, fed {name}"] = (
            with_gopwatch,
            [data[at : at + size] for at in range(0, len(data), size)],
        )
    # In turns, so that a change of the machine's load meets every case alike.
    runs = [{name: cpu_seconds(*case) for name, case in cases.items()} for _ in range(RUNS)]
    print(f"{len(data) * 8 / media_s / 1e6:.1f} Mbit/s, {media_s} s, medians of {RUNS} runs")
    for name in cases:
        speed = median(media_s / run[name] for run in runs)
        ratio = median(run[name] / run["libav"] for run in runs)
        print(f"{name:<28}{speed:6.0f} times real time, {ratio:.1f} times libav's CPU")


if __name__ == "__main__":
    main()
