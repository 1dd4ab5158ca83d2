"""MatrixMarket."""

import io
import re

from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import ReadError, Reading
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix, coerced


def recognises(source: Source) -> bool:
    return re.match(r"\s*%%MatrixMarket", source.first_lines, re.IGNORECASE) is not None


def read(source: Source, reading: Reading) -> Matrix:
    from scipy.io import mminfo, mmread

    reading.refuse_all_but("MatrixMarket", "encoding")
    banner, _, body = source.text.whole().strip().partition("\n")
    body = re.sub(r"^\s*%.*\n?", "", body, flags=re.MULTILINE)
    # SciPy reads 1,5 as 1 and 2.5 as the integer 2, and says nothing.
    whole = "integer" in banner.lower()
    wrong = re.search(r"[^\s\d+-]" if whole else r"(?i)[^\s\d.e+\-naif]", body)
    if wrong:
        line = body[body.rfind("\n", 0, wrong.start()) + 1 :].partition("\n")[0]
        raise ReadError(
            f"The entry {line[:40]!r} does not fit its banner, {banner!r}. Correct one of them."
        )
    data = f"{banner}\n{body}\n".encode()
    rows, columns, entries, form, *_ = mminfo(io.BytesIO(data))
    checks.fits_in_memory((rows, columns))
    # SciPy allocates for the declared entries before it reads any.
    if form == "coordinate" and entries > (held := body.count("\n")):
        raise ReadError(
            f"It declares {entries:,} entries but holds {held:,}. "
            "It may be cut short; if not, correct its line of sizes."
        )
    reading.notes.append("no labels")
    return coerced(mmread(io.BytesIO(data)))
