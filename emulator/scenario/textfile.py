"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from emulator.inputs.limits import MOST_FILE_BYTES
from emulator.wording.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, *, any_code_page: bool = False) -> str:
    """Return a file's text with plain newlines, whichever Unicode encoding it has.

    With `any_code_page`, what is not UTF-8 is read as Latin-1. That suits a file of which only ASCII is used.
    """
    data = _read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive, not text; save it as CSV")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not (any_code_page and encoding == "utf-8"):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: this is not {encoding.upper()} text; save it as UTF-8"
            ) from None
        text = data.decode("latin-1")
    return text.lstrip("\ufeff").rstrip("\x1a\x00").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: Path) -> bytes:
    """Return a file's bytes. Refuse what is no regular file, cannot be read or is too large."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file")
        with path.open("rb") as file:
            data = file.read(MOST_FILE_BYTES + 1)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > MOST_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MOST_FILE_BYTES >> 20} MiB")
    return data


def _encoding(data: bytes) -> str:
    """Return the encoding that a byte order mark shows, or the zero bytes of UTF-16, or else UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 4 and (data[0] == data[2] == 0) != (data[1] == data[3] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
