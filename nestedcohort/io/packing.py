"""Unpacking compressed files, up to a limit."""

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Callable

from nestedcohort.errors import DataError
from nestedcohort.io.failures import parsing

LARGEST_UNPACKED = 4_000_000_000
_UNMEASURED = 1 << 27
_CHUNK = 1 << 18
_OPENERS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}


def unpack(raw: bytes) -> bytes:
    """Undo gzip, bzip2 or xz. Anything else comes back as it is."""
    if raw.startswith(b"\x28\xb5\x2f\xfd"):
        raise DataError("It is compressed with zstd. Unpack it, or save it with gzip.")
    opener = next((each for start, each in _OPENERS.items() if raw.startswith(start)), None)
    if opener is None:
        return raw
    with parsing(EOFError, OSError, zlib.error, lzma.LZMAError), opener(io.BytesIO(raw)) as stream:
        data = stream.read(_UNMEASURED)
        if len(data) < _UNMEASURED:
            return data
        # Measure a large file before holding it, so that a refusal costs no memory.
        del data
        while stream.read(_CHUNK):
            check_size(stream.tell())
        size = stream.tell()
        stream.seek(0)
        return stream.read(size)


def check_size(unpacked: int) -> None:
    """Refuse a file that unpacks to this many bytes, if they are too many."""
    if unpacked > LARGEST_UNPACKED:
        raise DataError(
            f"It unpacks to more than {LARGEST_UNPACKED / 1e9:g} GB, the limit for a compressed "
            "file. If that size is right, unpack it or save it as plain text, and read only what "
            "you need, with columns=."
        )
