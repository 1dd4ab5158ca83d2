"""Open a saved result."""

import json
from pathlib import Path

from gpu_scan._common import FilePath
from gpu_scan.results.result import Result
from gpu_scan.results.several import Results
from gpu_scan.results.storage.records import RESULTS
from gpu_scan.running.versions import StoredFileError

_OTHER_FILES = {
    b"PK": "If it is a calibration, use Calibration.load; a checkpoint goes to checkpoint=.",
    b'"block",': "A CSV holds only the members, which pandas.read_csv opens. Save as .json too.",
}


def load_result(path: FilePath) -> Result | Results:
    """Open the JSON that `save`, `--out` or `--json` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : path
        The file.

    Returns
    -------
    Result or Results
        Whichever was saved. The matrix is not in the file: `plot(X)` takes it again.

    See Also
    --------
    Result.save, Results.save

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import gpu_scan as gs
    >>> X, _ = gs.simulate((60, 40), (8, 6), 3.0, rng=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gs.detect(X, n_resamples=99, rng=0).save(path := pathlib.Path(folder, "result.json"))
    ...     load_result(path).block.shape
    (8, 6)
    """
    with Path(path).expanduser().open("rb") as file:
        content = file.read(64)
        cures = (cure for start, cure in _OTHER_FILES.items() if content.startswith(start))
        cure = next(cures, "Give the .json file that save() or --out wrote.")
        # A large file of another kind is not read to its end.
        content += file.read() if b"{" in content else b""
    try:
        # From bytes, this also takes the UTF-16 and the byte-order marks of a shell's redirect.
        record = json.loads(content)
        kind = Results if record["format"] == RESULTS.stamp["format"] else Result
    except (ValueError, LookupError, TypeError, RecursionError):
        raise StoredFileError(f"{path} is damaged, or is not a gpu_scan result. {cure}") from None
    try:
        return kind.from_dict(record)
    except StoredFileError as error:
        message = str(error).replace("This record", str(path)).replace("This is", f"{path} is")
        raise StoredFileError(message) from None
