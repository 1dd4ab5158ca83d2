"""Run the GPU's tests and its benchmark, and write all that they say to one file.

make gpu-report
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.harness import ROOT

_DOCTOR = sys.executable, "-m", "gpu_scan", "doctor"
STEPS = {
    "The checkout": ("git", "describe", "--always", "--dirty"),
    "The driver": ("nvidia-smi",),
    "The backends": _DOCTOR,
    "Every null, checked and timed": (*_DOCTOR, "--benchmark"),
    "The tests": (sys.executable, "-m", "pytest", "-q", "-m", "gpu", "tests", "benchmarks"),
}


def write_report(path, steps):
    """Run every step, whichever fail, and give the names of those that did."""
    failed = []
    with Path(path).open("w", encoding="utf-8") as report:
        for title, command in steps.items():
            print(f"{title} ...", flush=True)
            began = time.monotonic()
            try:
                run = subprocess.run(
                    command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
                )
                said, status = run.stdout.decode(errors="replace"), run.returncode
            except OSError as error:
                said, status = str(error), 1
            # The report is for others to read, and they need not know where the clone lies.
            said = said.replace(str(ROOT), ".").replace(str(Path.home()), "~")
            verdict = f"{'FAILED' if status else 'passed'} in {time.monotonic() - began:,.0f} s"
            print(f"## {title}: {verdict}\n\n{said}", file=report, flush=True)
            failed += [title] * bool(status)
    return failed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", default="gpu-report.txt")
    path, steps = parser.parse_args().path, dict(STEPS)
    # With no GPU the tests would all be skipped, and so pass.
    probe = sys.executable, "-c", "import gpu_scan as gs; gs.scan([[0, 1]], backend='cupy')"
    failed = write_report(path, {"A GPU can be used": probe} | steps)
    print(f"Wrote {path}. " + (f"These failed: {'; '.join(failed)}." if failed else "All passed."))
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
