"""Whole commands from the shell: help, the sample run, and its first compilation."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import harness
from gpurisk.examples.sample_files import write_samples

SAMPLE = ("es", "positions.csv", "--market", "market.toml")


def main():
    options = harness.start(__doc__, rounds=5)
    with tempfile.TemporaryDirectory() as folder:
        write_samples(folder)
        settings = os.environ | {"GPURISK_CACHE_DIR": f"{folder}/cache", "CUDA_VISIBLE_DEVICES": ""}

        def command(*arguments):
            words = [Path(sys.executable).with_name("gpurisk"), *arguments]
            return lambda: subprocess.run(
                words, cwd=folder, env=settings, check=True, capture_output=True
            )

        times = harness.best_seconds({"sample run, first, compiling": command(*SAMPLE)}, 1)
        warm = {
            "sample run, warm": command(*SAMPLE, "--seed", "1"),
            "sample run on its price history": command(
                *SAMPLE[:2], "--prices", "prices.csv", "--seed", "1"
            ),
            "sample broker's export": command(
                "es", "broker.csv", "--prices", "prices.csv", "--rate", "4%"
            ),
            "--help": command("--help"),
        }
        times |= harness.best_seconds(warm, options.rounds)
    harness.print_table(["command", "seconds"], [[name, f"{t:.2f}"] for name, t in times.items()])


if __name__ == "__main__":
    main()
