"""How long `gopwatch --help` and `--version` take, beside a Python that does nothing.

python benchmarks/startup.py
"""

import resource
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

ROUNDS = 15
GOPWATCH = Path(sys.executable).with_name("gopwatch")
COMMANDS = {
    "python -c pass": [sys.executable, "-c", "pass"],
    "gopwatch --version": [GOPWATCH, "--version"],
    "gopwatch --help": [GOPWATCH, "--help"],
    "gopwatch report --help": [GOPWATCH, "report", "--help"],
}


def cpu_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(command):
    cpu, began = cpu_of_children(), time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    return cpu_of_children() - cpu, time.perf_counter() - began


def main():
    rounds = [[measure(command) for command in COMMANDS.values()] for _ in range(ROUNDS)]
    runs = dict(zip(COMMANDS, zip(*rounds, strict=True), strict=True))
    bare = median(cpu for cpu, _ in runs["python -c pass"])
    print("| Command | Median CPU s | Against bare Python | Shortest wall s |\n|---|---|---|---|")
    for name, samples in runs.items():
        cpu, wall = median(cpu for cpu, _ in samples), min(wall for _, wall in samples)
        print(f"| `{name}` | {cpu:.3f} | {cpu / bare:.1f} | {wall:.3f} |")


if __name__ == "__main__":
    main()
