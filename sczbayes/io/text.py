"""Users' text files, however their editor encoded them."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError

MAX_TEXT_BYTES = 256 * 2**20

# UTF-32 first: its little-endian mark starts with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def opening(path: Path, key: str = "") -> Iterator[None]:
    """Report a file that is absent or cannot be read as bad input."""
    where = f"{key}: {path}" if key else str(path)
    try:
        if not path.is_file():
            cause = "not a regular file" if path.exists() else "no such file"
            raise InputError(f"{where}: {cause}. Check the path.")
        yield
    except OSError as error:
        raise InputError(f"{where}: cannot be read ({error.strerror or error}). Check the file.") from None


def encoding_of(head: bytes) -> str:
    for mark, encoding in MARKS:
        if head.startswith(mark):
            return encoding
    if head[:4].count(0) == 2:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def read_text(path: Path, key: str = "") -> str:
    """The text with Unix line ends. Bytes of a legacy code page, as in a title, are replaced."""
    with opening(path, key):
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(
                f"{path}: past the limit of {MAX_TEXT_BYTES >> 20} MiB of text. Use .npy arrays."
            )
        content = path.read_bytes()
    text = content.decode(encoding_of(content), "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
