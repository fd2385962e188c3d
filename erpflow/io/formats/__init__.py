"""Open a file with the reader for its format.

Each module that `ENDINGS` names has a function `open_file(path, options) -> OpenRecording`.
"""

import errno
import importlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from erpflow.core.errors import ErpflowError, listing
from erpflow.io.channels.sizes import add_sizes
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
    ".csv.gz": "table",
    ".tsv": "table",
    ".txt": "table",
    ".ds": "ctf",
    ".con": "kit",
    ".sqd": "kit",
    ".gdf": "gdf",
    ".cdt": "curry",
    ".xdf": "xdf",
    ".xdfz": "xdf",
    ".xdf.gz": "xdf",
}
OTHER_FORMATS = (
    "If MNE-Python can read it, pass the result to `erpflow.from_mne`, or save it as a FIF file "
    "and name that."
)
_FILE_TO_NAME = {
    **dict.fromkeys((".eeg", ".vmrk"), ".vhdr file"),
    ".dat": ".vhdr or .set file (a Curry file needs its .dap file beside it)",
    ".fdt": ".set file",
    **dict.fromkeys((".dap", ".rs3"), ".dat file"),
    **dict.fromkeys((".dpa", ".dpo", ".cef", ".ceo"), ".cdt or .dat file"),
    **dict.fromkeys((".21e", ".pnt"), ".EEG file"),
    **dict.fromkeys((".meg4", ".res4"), ".ds folder"),
}
_NIHON_KOHDEN = (b"EEG-1100", b"EEG-1200", b"EEG-2100", b"QI-403A ", b"DAE-2100")
_SIGNS_OF_DAMAGE = ("Invalid tag with only", "does not match the file size", "buffer is missing")


def ending_of(path: Path) -> str:
    """Return the ending of a file's name in lower case, such as `.edf` or `.fif.gz`."""
    return next((end for end in ENDINGS if path.name.lower().endswith(end)), path.suffix.lower())


def format_of(path: Path) -> str | None:
    """Return the name of the module that reads a path, or None if there is none.

    Several formats use the endings `.eeg` and `.dat`, so the name alone does not tell for those.
    """
    ending = ending_of(path)
    if ending == ".dat" and path.with_suffix(".dap").exists():
        return "curry"
    if ending == ".eeg":
        with suppress(OSError), path.open("rb") as file:
            return "nihon_kohden" if file.read(8) in _NIHON_KOHDEN else None
    return ENDINGS.get(ending)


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
    except Exception as error:  # a reader can fail in any way, also on an intact file
        if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.ENOENT):
            remedy = "Check that it is there and may be read; on a cluster, by every worker."
        else:
            remedy = (
                "If the program that wrote it cannot open this copy either, copy or export it "
                f"again. Otherwise it uses a feature that this reader lacks. {OTHER_FORMATS}"
            )
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise ErpflowError(f"{path} cannot be read: {cause}", remedy) from error


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open a recording for reading its samples."""
    with report_file_errors(path), quietly():
        return _open(path, options)


def read_header(path: Path, options: FormatOptions) -> Header:
    """Return the checked header of a recording, and read few samples where the format allows."""
    with report_file_errors(path), quietly() as caught:
        opened = _open(path, options)
        header = opened.header()
        for text in (" ".join(str(warning.message).split()) for warning in caught):
            if any(sign in text for sign in _SIGNS_OF_DAMAGE):
                raise ErpflowError("the file is cut short.", "Copy it again, or export it anew.")
            if text.startswith("Omitted") and "outside data range" in text:
                lost = text.split()[1]
                header.lost.append(("", "outside the recording", int(lost)))
                header.warnings.append(f"{lost} of its events lie outside the recording.")
        if len(set(header.names)) < len(header.names):
            twice = listing({name for name in header.names if header.names.count(name) > 1})
            raise ErpflowError(f"two channels have the name {twice}.", "Rename one.")
        if not header.n_samples:
            raise ErpflowError("it holds no samples.", "Copy it again, or leave it out.")
        add_sizes(header, opened)
    return header


def _open(path: Path, options: FormatOptions) -> OpenRecording:
    module = format_of(path)
    if module is None:
        instead = _FILE_TO_NAME.get(path.suffix.lower())
        known = f"Known endings: {listing(ENDINGS, 30)}."
        raise ErpflowError(
            f"files that end in {path.suffix!r} are not read.",
            f"Name its {instead}, if it has one. {OTHER_FORMATS}"
            if instead
            else f"{known} {OTHER_FORMATS}",
        )
    if path.is_file() and not path.stat().st_size:
        raise ErpflowError("the file is empty.", "Copy it again, or leave it out.")
    return importlib.import_module(f"{__name__}.{module}").open_file(path, options)
