"""Compressed files, known by their first bytes and not by their names."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any, BinaryIO

from tmmc_mpi._readers.faults import Fault

_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_CHUNK = 2**24


def first_bytes(stream: BinaryIO, count: int) -> bytes:
    """The first `count` bytes or fewer. Unlike `stream.read(count)`, it reserves no memory beyond them."""
    content = io.BytesIO()
    while chunk := stream.read(min(_CHUNK, count - content.tell())):
        content.write(chunk)
    return content.getvalue()


def unpacked(data: bytes, most_bytes: int = 2**32) -> bytes:
    opener = next((opener for start, opener in _OPENERS.items() if re.match(start, data)), None)
    if opener is None:
        return data
    try:
        with opener(io.BytesIO(data)) as stream:
            content = first_bytes(stream, most_bytes + 1)
    except (OSError, EOFError, lzma.LZMAError, zlib.error):
        raise Fault("the compressed data are damaged or cut short. Copy the file again.") from None
    if len(content) > most_bytes:
        raise Fault(f"it unpacks to more than {most_bytes:,} bytes. Use a smaller problem.")
    return content
