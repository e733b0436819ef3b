"""Users' text files, in whatever encoding they were saved, and packed with gzip or not."""

import codecs
import contextlib
import gzip
import io
import zlib
from collections.abc import Generator, Iterator
from pathlib import Path

from relay_gym.checks import InputError

MAX_LINE = 2**20
_BLOCK = 2**18
_GZIP = b"\x1f\x8b"
_COMPRESSED = (_GZIP, b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip file. Save the table as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook. Save the table as CSV",
    **dict.fromkeys(_COMPRESSED, "compressed. Unpack it first"),
    b"\x93NUMPY": "a NumPy array. Load it, and pass it to relay_gym.Trace",
}


def _encoding(data: bytes) -> str:
    """Return the encoding that a file's first bytes suggest."""
    # UTF-32's marks begin with UTF-16's, so they come first.
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if even + odd > len(data[:200]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def _newlines(text: str) -> str:
    # Python's csv module ends a line with the first of these when it is misused on Windows.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


class TextFile:
    """A file that is read a block at a time, so that one too large is refused in little memory.

    Attributes:
        is_guessed: Whether the file is not in Unicode, so that its letters may be misread.
    """

    def __init__(self, path: Path, max_bytes: int) -> None:
        self.path, self._max_bytes = path, max_bytes
        self._piped: bytes | None = None
        with contextlib.closing(self._bytes()) as blocks:
            start = next(blocks, b"")
        for mark, what in _NOT_TEXT.items():
            if start.startswith(mark):
                raise InputError(f"{path} is {what}")
        self._encoding, self.is_guessed = _encoding(start), False
        try:
            for _ in codecs.iterdecode(self._bytes(), self._encoding):
                pass
        except UnicodeError:
            # Code pages agree on digits and separators, so a wrong guess can only garble a name.
            self._encoding, self.is_guessed = "cp1252", True

    def _check_size(self, size: int) -> None:
        if size > self._max_bytes:
            limit = self._max_bytes >> 20
            raise InputError(f"{self.path} is too large: the limit is {limit:,} MiB, unpacked")

    def _open(self) -> io.BufferedIOBase:
        if self.path.is_file():
            self._check_size(self.path.stat().st_size)
            return self.path.open("rb")
        if self._piped is None:  # a pipe can be read only once
            with self.path.open("rb") as pipe:
                self._piped = pipe.read(self._max_bytes + 1)
            self._check_size(len(self._piped))
        return io.BytesIO(self._piped)

    def _bytes(self) -> Generator[bytes, None, None]:
        try:
            with self._open() as file:
                is_packed = file.read(2) == _GZIP
                file.seek(0)
                source = gzip.GzipFile(fileobj=file) if is_packed else file
                while block := source.read(_BLOCK):
                    self._check_size(source.tell())
                    yield block
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise InputError(f"{self.path} is a gzip file that is damaged or cut short") from None
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None

    def blocks(self) -> Iterator[list[str]]:
        """Yield the lines without their endings, many at a time."""
        rest = ""
        for text in codecs.iterdecode(self._bytes(), self._encoding, "replace"):
            if "\0" in text:
                raise InputError(f"{self.path} is not a text file")
            text = rest + text
            whole = text.rstrip("\r")  # a line's ending may go on in the next block
            *lines, last = _newlines(whole).split("\n")
            rest = last + text[len(whole) :]
            if len(rest) > MAX_LINE:
                raise InputError(f"{self.path} has a line too long: the limit is {MAX_LINE:,}")
            yield lines
        if rest := rest.rstrip("\x1a"):
            yield _newlines(rest).removesuffix("\n").split("\n")

    def text(self) -> str:
        """Return the whole text, with every line ending as a newline."""
        text = _newlines(self.data().decode(self._encoding, "replace")).rstrip("\x1a")
        if "\0" in text:
            raise InputError(f"{self.path} is not a text file")
        return text.removesuffix("\n") + "\n" if text else ""

    def data(self) -> bytes:
        """Return all of the file's bytes, unpacked."""
        return b"".join(self._bytes())
