"""Users' text files, in whatever encoding they were saved."""

import codecs
from pathlib import Path

from relay_gym.checks import InputError

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip file. Save the table as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook. Save the table as CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"\x93NUMPY": "a NumPy array. Load it, and pass it to relay_gym.Trace",
}


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if even + odd > len(data[:200]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with every line ending as a newline."""
    too_large = InputError(f"{path} is too large: the limit is {max_bytes >> 20:,} MiB")
    try:
        if path.stat().st_size > max_bytes:
            raise too_large
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)  # a pipe has no size to ask for
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise too_large
    for mark, what in _NOT_TEXT.items():
        if data.startswith(mark):
            raise InputError(f"{path} is {what}")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Code pages agree on digits and separators, so a wrong guess can only garble a name.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
