"""What the benchmark scripts share."""

import argparse
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import gpu_scan as gs

ROOT = Path(__file__).parent.parent
_PIP = ("-m", "pip", "install", "-qq")


def repeated(trial, count, *arguments):
    """`trial(seed, *arguments)` for each seed, on all cores."""
    # Forked workers then inherit the kernels.
    gs.scan([[0, 1]], rng=0)
    with ProcessPoolExecutor() as pool:
        columns = ([argument] * count for argument in arguments)
        return np.array(
            list(pool.map(trial, range(count), *columns, chunksize=min(10, -(-count // 10))))
        )


def seconds(function, *arguments, **options):
    began = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - began


def in_turns(repeats, **functions):
    """Seconds for each function in each turn. Taking turns spreads a machine's moods evenly."""
    turns = [[seconds(function) for function in functions.values()] for _ in range(repeats)]
    return dict(zip(functions, np.transpose(turns), strict=True))


def in_new_process(code, python=sys.executable, **options):
    """The output of some Python, split into words."""
    command = [python, "-c", code]
    run = subprocess.run(
        command,
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=True,
        **options,
    )
    return run.stdout.split()


def environment(name, install):
    """The Python of an environment of its own. It is made once, and `install(pip)` fills it."""
    folder = ROOT / ".benchmarks" / name
    python = folder / "bin" / "python"
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        install(lambda *words: subprocess.run([python, *_PIP, *words], check=True))
        (folder / "ready").touch()
    return python


def peak_megabytes():
    """Linux only. Unlike ru_maxrss, this does not inherit the parent process's peak."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1000


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def table(*headings):
    print()
    row(*headings)
    row(*["---"] * len(headings))


def named(shape):
    return f"{shape[0]:,} × {shape[1]:,}"


def spelt(options):
    """Options as they are typed."""
    return ", ".join(f"`{name}={value!r}`".replace("'", '"') for name, value in options.items())


def run_sections(description, *sections):
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(by_name)} (default: all)")
    chosen = parser.parse_args().sections or by_name
    if unknown := set(chosen) - set(by_name):
        parser.error(f"no such section: {', '.join(unknown)}")
    warnings.simplefilter("ignore")
    for name in chosen:
        print(f"\n## {name}", flush=True)
        by_name[name]()
