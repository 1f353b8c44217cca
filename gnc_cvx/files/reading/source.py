"""From a path or a stream to bytes, and from bytes in any encoding to UTF-8."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import unicodedata
import zlib
from dataclasses import dataclass
from typing import IO, Any

import charset_normalizer

from gnc_cvx.base.errors import InputError

from .dialect import Dialect

Source = str | os.PathLike[str] | IO[Any]

_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_COMPRESSIONS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 932, 949, 950)]


@dataclass(frozen=True)
class Unread:
    """An object in a file that is not understood, and so is left out."""

    reason: str


def name_of(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.path.basename(source)
    return "the stream"


def check_size(size: float, dialect: Dialect) -> None:
    if size > dialect.max_megabytes * 1e6:
        raise InputError(
            f"The table is larger than the limit of {dialect.max_megabytes:g} MB, uncompressed. "
            "Keep fewer rows or columns, or raise the limit with --max-megabytes."
        )


def read_bytes(source: Source, dialect: Dialect) -> bytes:
    """The content, uncompressed."""
    try:
        if source == "-":
            source = sys.stdin.buffer
        if not isinstance(source, str | os.PathLike):
            data = _read_within_limit(source, dialect)
        else:
            check_size(os.path.getsize(source), dialect)
            with open(source, "rb") as file:  # a pipe has no size to check beforehand
                data = file.read() if os.path.isfile(source) else _read_within_limit(file, dialect)
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}. Check the path.") from None
    for mark, kind in _COMPRESSIONS.items():
        if re.match(mark, data):
            try:
                return _read_within_limit(kind.open(io.BytesIO(data)), dialect)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(
                    f"The compressed file is damaged ({error}). Copy it again."
                ) from None
    return data


def _read_within_limit(file: Any, dialect: Dialect) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(1 << 22):
        content.write(chunk.encode() if isinstance(chunk, str) else chunk)
        check_size(content.tell(), dialect)
    return content.getvalue()


def as_utf8(data: bytes, dialect: Dialect, notices: list[str]) -> bytes:
    """The same text in UTF-8, with no byte-order mark, and with LF or CRLF line ends."""
    encoding = dialect.encoding or _unicode_form(data)
    if encoding or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding:
                raise InputError(f"The file is not {encoding} ({error}). Set --encoding.") from None
            _refuse_mixed_encodings(data)
            text, encoding = _guess_code_page(data, notices), "a code page"
        if encoding or text[0] == "\ufeff":
            data = text.lstrip("\ufeff").encode()
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError(
            f"Line {line} holds a zero byte, so the file is not plain text. Save it as CSV, or "
            "set --encoding."
        )
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    return data.rstrip(b"\x1a")  # DOS's end-of-file mark


def _unicode_form(data: bytes) -> str | None:
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return encoding
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if abs(even - odd) > len(data[:4000]) / 5:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _refuse_mixed_encodings(data: bytes) -> None:
    """UTF-8 with a few stray bytes would be garbled all through if read as a code page."""
    text = data.decode("utf-8", "replace")
    stray = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) > 3 * stray:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"The file is UTF-8 but for a stray byte on line {line}. Retype that line, or set "
            "--encoding."
        )


def _guess_code_page(data: bytes, notices: list[str]) -> str:
    """Nothing in a file names its code page, so the guess is always reported."""
    words = re.findall(rb"[^\0- \"#,;]*[\x80-\xff][^\0- \"#,;]*", data[:200_000])
    sample = b" ".join(list(dict.fromkeys(words))[:500]) or data
    # A few names among numbers are too little for statistics, which often misjudge Western text.
    western = sample.decode("cp1252", "replace")
    letters = "".join(c if unicodedata.category(c)[0] == "L" else " " for c in western)
    odd = re.search(r"[^\0-\x7f]{3}", letters) or re.search(r"\w[¹³£¥¯¿¾]\w|[ÐðÞþÝ\ufffd]", western)
    guesses = ["cp1252"] if not odd and not re.search(r"[^\0-\x7f]{4}", western) else []
    matches = charset_normalizer.from_bytes(sample, cp_isolation=[*_CODE_PAGES, "gbk"])
    for encoding in (*guesses, *(match.encoding for match in matches), "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        example = sample.decode(encoding, "replace")[:40]
        notices.append(
            f"The file is not Unicode; it was read as {encoding}. If {example!r} looks wrong, "
            "set --encoding."
        )
        return text
    raise InputError("The file's encoding is not recognised. Name it with --encoding.")
