"""Compressed files, known by their first bytes and not by their names."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any

from tmmc_mpi._readers.faults import Fault

_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_CHUNK = 2**24


def unpacked(data: bytes, most_bytes: int = 2**32) -> bytes:
    opener = next((opener for start, opener in _OPENERS.items() if re.match(start, data)), None)
    if opener is None:
        return data
    content = io.BytesIO()
    try:
        with opener(io.BytesIO(data)) as stream:
            while chunk := stream.read(_CHUNK):
                content.write(chunk)
                if content.tell() > most_bytes:
                    raise Fault(f"it unpacks to more than {most_bytes:,} bytes. Use a smaller problem.")
    except (OSError, EOFError, lzma.LZMAError, zlib.error):
        raise Fault("the compressed data are damaged or cut short. Copy the file again.") from None
    return content.getvalue()
