"""What the benchmarks share: timing beside a peer, peak memory, errors and tables."""

import argparse
import os
import platform
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import gpurisk as gr

ROOT = Path(__file__).resolve().parents[1]


def reference_data():
    """The folder of real prices, or None, having said that synthetic ones stand in for them."""
    if folder := os.environ.get("GPURISK_REFERENCE_DATA"):
        return Path(folder)
    print("GPURISK_REFERENCE_DATA is not set, so the market data is synthetic.\n")
    return None


def synthetic_prices(names, days=1001, last="2023-09-14"):
    """Lognormal closes with volatilities of 25% and correlations of a half."""
    normals = np.random.default_rng(0).standard_normal((days, len(names) + 1))
    returns = (normals[:, :1] + normals[:, 1:]) * 0.25 / np.sqrt(2 * 252)
    dates = pd.bdate_range(end=last, periods=days)
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, list(names))


def start(description, **defaults):
    """Parse one option for each default, such as `seeds=30`, and print the hardware."""
    parser = argparse.ArgumentParser(description=description)
    for name, value in defaults.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(value), default=value)
    options = parser.parse_args()
    warnings.simplefilter("ignore", gr.GpuriskWarning)
    print(f"{_processor()}, {os.cpu_count()} logical cores, Python {platform.python_version()}\n")
    return options


def best_seconds(jobs, rounds=5):
    """Each job's shortest time. They take turns, so that a busy spell slows them all alike."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            began = time.perf_counter()
            job()
            best[name] = min(best[name], time.perf_counter() - began)
    return best


def peak_gigabytes(code):
    """The peak resident memory of a new interpreter that runs `code`."""
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    command = [sys.executable, "-W", "ignore", "-c", code + report]
    done = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True)
    return int(done.stdout.split()[-1]) * 1024 / 1e9


def rmse(errors):
    """The root mean square, and its standard error by the delta method."""
    squares = np.square(errors)
    root = np.sqrt(squares.mean())
    return root, squares.std(ddof=1) / np.sqrt(len(squares)) / (2 * root) if root else 0.0


def print_table(header, rows):
    """In Markdown, as the docs hold it."""
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    print()


def _processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.split(":")[1].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())
