"""Open a file with the reader for its format.

Each module that `ENDINGS` names has a function `open_file(path, options) -> OpenRecording`.
"""

import errno
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from erpflow.core.errors import ErpflowError, listing
from erpflow.io.header import Header, OpenRecording
from erpflow.io.options import FormatOptions
from erpflow.io.quiet import quietly

ENDINGS = {
    ".fif": "fif",
    ".fif.gz": "fif",
    ".set": "eeglab",
    ".vhdr": "brainvision",
    ".ahdr": "brainvision",
    ".edf": "edf",
    ".bdf": "edf",
    ".cnt": "cnt",
    ".raw": "egi",
    ".mff": "egi",
    ".mat": "matlab",
    ".erp": "matlab",
    ".csv": "table",
    ".tsv": "table",
    ".txt": "table",
}
_HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}
_SIGNS_OF_DAMAGE = ("Invalid tag with only", "does not match the file size", "buffer is missing")


@contextmanager
def report_file_errors(path: Path) -> Iterator[None]:
    """Turn an error within the `with` block into an `ErpflowError` that names this file.

    A `MemoryError` passes unchanged.
    """
    try:
        yield
    except ErpflowError as error:
        if str(path.name) not in error.problem:
            error.problem = f"{path}: {error.problem}"
        raise
    except MemoryError:
        raise
    except Exception as error:  # a reader can fail in any way on a damaged file
        if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.ENOENT):
            remedy = "Check that it is there and may be read; on a cluster, by every worker."
        else:
            remedy = "It may be cut short, damaged or of another format: copy or export it again."
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise ErpflowError(f"{path} cannot be read: {cause}", remedy) from error


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open a recording for reading its samples."""
    with report_file_errors(path), quietly():
        return _open(path, options)


def read_header(path: Path, options: FormatOptions) -> Header:
    """Return the checked header of a recording, and read no samples where the format allows."""
    with report_file_errors(path), quietly() as caught:
        header = _open(path, options).header()
        for text in (" ".join(str(warning.message).split()) for warning in caught):
            if any(sign in text for sign in _SIGNS_OF_DAMAGE):
                raise ErpflowError(
                    f"the file is cut short ({text})", "Copy it again, or export it anew."
                )
            if text.startswith("Omitted") and "outside data range" in text:
                lost = text.split()[1]
                header.warnings.append(f"{lost} of its events lie outside the recording.")
        if len(set(header.names)) < len(header.names):
            twice = listing({name for name in header.names if header.names.count(name) > 1})
            raise ErpflowError(f"two channels have the name {twice}.", "Rename one.")
        if not header.n_samples:
            raise ErpflowError("it holds no samples.", "Copy it again, or leave it out.")
    return header


def _open(path: Path, options: FormatOptions) -> OpenRecording:
    module = next((m for end, m in ENDINGS.items() if path.name.lower().endswith(end)), None)
    if module is None:
        instead = _HEADER_OF.get(path.suffix.lower())
        raise ErpflowError(
            f"files that end in {path.suffix!r} are not read.",
            f"Name its {instead} file." if instead else f"Known endings: {listing(ENDINGS, 30)}.",
        )
    if path.is_file() and not path.stat().st_size:
        raise ErpflowError("the file is empty.", "Copy it again, or leave it out.")
    return importlib.import_module(f"{__name__}.{module}").open_file(path, options)
