"""From the bytes of a file to its text, whatever program saved it."""

import codecs
import re
import unicodedata
import warnings
from pathlib import Path

from qbasis.errors import InputError, LimitError, QbasisWarning

MAX_FILE_BYTES = 2**20

_MARKS = {  # UTF-32's mark begins with UTF-16's, so it is tried first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_WIDE_SPACES = dict.fromkeys([0xA0, 0x2007, 0x2009, 0x202F, 0x3000], " ")
_INVISIBLE = dict.fromkeys([0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF])


def read_text(path: Path) -> str:
    """The text, with plain spaces, plain line ends and composed accents."""
    with path.open("rb") as stream:
        data = stream.read(MAX_FILE_BYTES + 1)  # a pipe has no size to ask for
    check_size(max(len(data), path.stat().st_size))
    if data.startswith(_WORKBOOKS):
        raise InputError("this is a workbook or an archive, not text. Save the sheet as CSV.")
    text = _decode(data, path).rstrip("\0\x1a")
    if re.search(r"[\0-\x08\x0e-\x1f]", text):
        raise InputError("this is not a text file. Save the network as YAML or CSV.")
    text = re.sub(r"\r\r\n|\r\n?", "\n", text)
    text = re.sub(r"(?m)^```\w*$", "", text)  # pasted from Markdown
    if not (text := unicodedata.normalize("NFC", text.translate(_WIDE_SPACES | _INVISIBLE))).strip():
        raise InputError("the file is empty.")
    return text


def check_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise LimitError(
            f"the file has {size:,} bytes or more, over the limit of {MAX_FILE_BYTES:,}."
            " A network takes one line a class: check that this is the right file."
        )


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and 4 * data.rstrip(b"\0").count(0) > len(data):  # unmarked UTF-16
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"byte {error.start} is not valid {encoding}. Save the file as UTF-8.") from None
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        raise InputError("the text is neither UTF-8, UTF-16 nor Windows-1252. Save it as UTF-8.") from None
    # Nothing marks a code page. A wrong guess garbles names and no numbers, so show one and go on.
    if "\0" not in text and (word := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)):
        message = f"{path}: read as Windows-1252. If {word[0]!r} is wrong, save the file as UTF-8."
        warnings.warn(message, QbasisWarning, stacklevel=4)
    return text
