"""Text in an older code page. Nothing marks one, so it is a guess, which garbles names and never numbers."""

import codecs
import re

from qbasis.errors import InputError
from qbasis.inputs.nodes import warn

_WESTERN = "cp1252"
_CODE_PAGES = {
    _WESTERN: "Windows-1252",
    **{f"cp{number}": f"Windows-{number}" for number in (1250, 1251, 1253, 1254, 1255, 1256, 1257)},
    "iso8859-2": "ISO 8859-2",
    "koi8-r": "KOI8-R",
    "cp866": "DOS Cyrillic",
    "cp850": "DOS Western",
    "mac-roman": "Mac Roman",
    "cp932": "Shift JIS",
    "euc_jis_2004": "EUC-JP",
    "gb18030": "GB 18030",
    "big5hkscs": "Big5",
    "cp949": "Windows-949",
}


def decode_code_page(data: bytes) -> str:
    encoding = next((name for name in _ranked(data) if _decodes(data, name)), None)
    if encoding is None:
        raise InputError("the text is in no encoding that is known here. Save it as UTF-8.")
    text = data.decode(encoding)
    if word := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text):
        warn(f"the text is read as {_CODE_PAGES[encoding]}. If {word[0]!r} is wrong, save the file as UTF-8.")
    return text


def _ranked(data: bytes) -> list[str]:
    import chardet

    found = chardet.detect_all(data, ignore_threshold=True, include_encodings=_CODE_PAGES, compat_names=False)
    names = [codecs.lookup(guess["encoding"]).name for guess in found if guess["encoding"]]
    return [name for name in names if name in _CODE_PAGES]


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
