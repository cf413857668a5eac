"""From a text file's bytes to UTF-8 with plain line ends."""

import codecs
import contextlib
import re

from nestedcohort.errors import DataError, DataWarning, warn
from nestedcohort.io.failures import Malformed
from nestedcohort.io.packing import unpack

# UTF-32's marks come first, because one of them starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What other code pages look like when taken for Windows-1252.
_GARBLED = re.compile(
    r"[^\x00-\x7f\xa0]{4}|[‚ƒ†‡ˆ‰‹›˜¤¥¦¨¬¯¸Ÿ]|[A-Za-z][„“”•…™¡¢£§¹³¼½¾¿][a-z]"
    r"|[a-z][ŽŠŒ]|(?<![^\W\d])³[a-z]"
)
_UTF8_LETTER = re.compile(rb"[\xc2\xc3\xc5][\x80-\xbf]")
_ADVICE = "Name its encoding, as in encoding='cp1250', or save it as UTF-8."


def to_utf8(raw: bytes, encoding: str | None) -> bytes:
    """Unzip and decode a file, by its byte-order mark, `encoding` or its look, in that order."""
    raw = unpack(raw)
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(raw[:2000])
    if b"\0" in raw and not (encoding and "\n".encode(encoding).count(0)):
        raise Malformed("it has zero bytes, so it is not plain text")
    if encoding:
        raw = _decode(raw, encoding).replace("\0", "\ufffd").encode()
    elif not raw.isascii():
        raw = _from_utf8_or_western(raw)
    for ending in (b"\r\n", b"\r\n", b"\r"):  # Twice, for Windows' doubled carriage returns.
        if b"\r" in raw:
            raw = raw.replace(ending, b"\n")
    # Ctrl-Z ends files from old Windows programs.
    return raw.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(raw: bytes, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise DataError(f"Line {line} is not valid {encoding} text. {_ADVICE}") from None


def _from_utf8_or_western(raw: bytes) -> bytes:
    with contextlib.suppress(UnicodeDecodeError):
        raw.decode()
        return raw
    # If partly UTF-8, reading it all as Windows-1252 would split an accented level in two.
    text = _decode(raw, "utf-8" if _UTF8_LETTER.search(raw) else "cp1252")
    if odd := _GARBLED.search(text):
        before = re.split(r"[,;\t\n\r]", text[max(odd.start() - 20, 0) : odd.start()])[-1]
        after = re.split(r"[,;\t\n\r]", text[odd.start() : odd.start() + 20])[0]
        warn(
            DataWarning,
            f"The file is not UTF-8 and was read as Windows-1252, which gives {before + after!r}. "
            f"If that is garbled, the file has another encoding. {_ADVICE}",
            code="garbled-text",
        )
    return text.encode()
