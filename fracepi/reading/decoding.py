"""From bytes to text: the encodings that a file may have."""

from __future__ import annotations

import codecs
import contextlib
import io
import itertools
import re
from collections.abc import Iterator
from typing import IO, Any

from ..errors import InputError
from .cells import simplified
from .files import BLOCK_BYTES
from .request import Request

#: Further code pages are tried only on this many bytes in all, so that a refusal is quick.
RETRY_BYTES = 10_000_000
_CODE_PAGES = (
    "cp1252 cp1250 cp1251 mac_roman cp850 cp932 gb18030 cp949 cp950 cp1253 cp1254 cp1255 cp1256 "
    "cp1257 cp874 iso8859_2 iso8859_15 koi8_r cp866 euc_jp latin_1"
)
#: UTF-32 comes first, because its little-endian byte-order mark begins with that of UTF-16.
_WIDE_ENCODINGS = "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"
_STRAY_BYTES = "fracepi.stray"


def _read_stray_bytes(error: Any) -> tuple[str, int]:
    """Read bytes that do not fit the encoding as Windows' Western letters."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _read_stray_bytes)


def decoded(data: bytes, encoding: str, errors: str = _STRAY_BYTES) -> IO[str]:
    """Give the text as a stream, so that it is never held whole beside the bytes."""
    return io.TextIOWrapper(io.BytesIO(data), encoding, errors)


def known_encoding(data: bytes, given: str | None) -> str | None:
    """Give the encoding that the caller or the file declares, or UTF-8 if it fits, or None."""
    declared = given or _wide_encoding(data[:BLOCK_BYTES])
    try:
        text = decoded(data, declared or "utf-8", "strict")
        while text.read(BLOCK_BYTES):
            pass
    except (LookupError, UnicodeError) as error:
        if declared:
            raise InputError(
                f"The file is not {declared} text ({error}). Set another encoding=, such as "
                "'cp1252' or 'utf-16'."
            ) from None
        return None
    return declared or "utf-8"


def _wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-32 or UTF-16, by a byte-order mark or because a fifth of the text is ASCII."""
    for encoding in _WIDE_ENCODINGS:
        if data.startswith("\ufeff".encode(encoding)):
            return encoding
    if b"\0" in data:
        for encoding in _WIDE_ENCODINGS:
            text = data.decode(encoding, "replace").rstrip("\0")
            if len(re.findall("[\t-~]", text)) > len(text) / 5:
                return encoding
    return None


def guessed_encodings(data: bytes, request: Request) -> Iterator[str]:
    """Yield the code pages in which the labels that the caller asks for appear.

    Digits are the same in every code page, so a wrong guess can fail but cannot misread a count.
    """
    # Without their digits, a long table has few distinct lines.
    lines = set(io.BytesIO(data.translate(None, b"0123456789")))
    letters = b"\n".join(line for line in lines if not line.isascii())
    labels = itertools.chain(
        [request.column, request.date_column], request.where, *request.where.values()
    )
    wanted = [
        simplified(re.sub("[0-9]", "", text)) for text in map(str, labels) if not text.isascii()
    ]
    pages = _CODE_PAGES.split()
    if not letters.decode(errors="ignore").isascii():  # It may be UTF-8 with some stray bytes.
        pages.insert(0, "utf-8")
    seen = set[str]()
    for page in pages:
        with contextlib.suppress(UnicodeError):
            text = letters.decode(page, _STRAY_BYTES if page == "utf-8" else "strict")
            is_new = text not in seen and len(seen) * len(data) <= RETRY_BYTES
            if is_new and all(label in simplified(text) for label in wanted):
                seen.add(text)
                yield page
    if not seen:
        yield "latin_1"
