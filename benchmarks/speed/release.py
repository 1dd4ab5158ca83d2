"""This checkout and the last release, each warm in a process of its own, timed in turns."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from importlib import metadata

from benchmarks.harness import ROOT, environment

RELEASE = "3e1da25"
_SERVER = """
import hashlib, sys, time, warnings
import numpy as np, gpu_scan as gs
warnings.simplefilter("ignore")
def noise(shape): return np.random.default_rng(0).normal(size=shape)
for line in sys.stdin:
    began = time.perf_counter()
    result = eval(line)
    seconds = time.perf_counter() - began
    print(seconds, hashlib.sha256(result.null_distribution).hexdigest(), flush=True)
"""


def release_python():
    """The release, with this environment's NumPy and Numba."""

    def install(pip):
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with (
            tempfile.TemporaryDirectory() as source,
            tarfile.open(fileobj=io.BytesIO(archive)) as tar,
        ):
            tar.extractall(source)
            pip(source, *(f"{name}=={metadata.version(name)}" for name in ("numpy", "numba")))

    return environment(RELEASE, install)


@contextmanager
def timer(python):
    """A function from the text of a call to its seconds and a digest of its answer."""
    with (
        tempfile.TemporaryDirectory() as elsewhere,
        subprocess.Popen(
            [python, "-c", _SERVER],
            cwd=ROOT if python == sys.executable else elsewhere,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as process,
    ):

        def timed(call):
            print(call, file=process.stdin, flush=True)
            seconds, answer = process.stdout.readline().split()
            return float(seconds), answer

        timed("gs.detect(noise((20, 10)), backend='numba')")
        yield timed
