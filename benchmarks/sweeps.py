"""How a sweep scales. It needs two cores or more."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from timing import command, measured, score

SMALL = ("--set", "domain={interval: 5, spacing: 0.5}", "--set", "time={end: 1, step: 0.1}")


def speed() -> None:
    """The whole command, from starting the cluster to drawing the atlas."""
    with tempfile.TemporaryDirectory() as folder:
        sweep = command("sweep", "ratio-dependent-atlas", "-o", folder, "--overwrite")
        measured([*sweep, "--vary", "S=1.1", "--set", "time.end=1"])  # compiles
        one, two = (measured([*sweep, "--vary", "S=1:1.15:64", "--workers", count])[0] for count in "12")
    score("sweep of 64 runs, two workers against one", f"{one:.1f} s and {two:.1f} s", one / two, 1.7)


def memory() -> None:
    """The client's resident memory, from the 200th run to the last."""
    with tempfile.TemporaryDirectory() as folder:
        plane = "--vary", "S=0.8:1.19:40", "--vary", "D1=0.01:0.108:50"
        sweep = command("sweep", "ratio-dependent-atlas", "-o", folder, *plane, *SMALL)
        table, samples = Path(folder) / "sweep.csv", []
        with subprocess.Popen(sweep, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None:
                rows = table.read_bytes().count(b"\n") - 1 if table.exists() else 0
                if 200 <= rows < 2000:
                    samples.append(psutil.Process(process.pid).memory_info().rss / 1e6)
                time.sleep(0.2)
        if process.returncode:
            sys.exit(f"failed: {sweep!r}")
    detail = f"{samples[0]:.0f} MB at run 200, then at most {max(samples):.0f} MB"
    score("sweep of 2,000 runs, growth of the client", detail, max(samples) / samples[0], most=1.1)
