"""Whole commands with --out, beside those of the last release, which is unpacked from git."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.instances import case
from benchmarks.measure import header, row, timed, unpack

RELEASE = "94d15c4"
STARTERS = ("commit", "peaks", "microgrid", "size", "feedin", "appliances")


def command_of(source, folder):
    """Each version has its own caches, of kernels and of bytecode. The latter is filled first, as an install does."""
    settings = {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(folder / "kernels")}
    subprocess.run([sys.executable, "-m", "compileall", "-q", source], check=True)

    def seconds(*arguments):
        words = [sys.executable, "-m", "firmwatt", *map(str, arguments)]
        return timed(subprocess.run, words, cwd=folder, env=os.environ | settings, check=True, capture_output=True)[1]

    return seconds


def times_of(commit, folder):
    folder.mkdir()
    seconds, found = command_of(unpack(commit, folder), folder), {}
    for job in STARTERS:
        seconds("init", job, f"{job}.toml")
    for kind in ("first run", "warm"):
        found[f"six starters, {kind}"] = sum(seconds(job, f"{job}.toml", "--out", "out") for job in STARTERS)
    day = ("commit", case("commit-san-diego"), "--day", "2019-07-15", "--out", "out")
    seconds(*day)
    found["a calibrated day of hours"] = seconds(*day)
    found["and of quarter hours"] = seconds(*day, "--set", "step_minutes=15")
    return found


def main():
    with tempfile.TemporaryDirectory() as folder:
        before, now = (times_of(commit, Path(folder, commit)) for commit in (RELEASE, "HEAD"))
    header("command", "the release, s", "now, s", "times faster")
    for name in now:
        row(name, f"{before[name]:.1f}", f"{now[name]:.1f}", f"{before[name] / now[name]:.1f}")


if __name__ == "__main__":
    main()
