"""A file's bytes, unpacked within a limit, and their text in whichever encoding was used."""

import codecs
import gzip
import io
import os
import re
import zlib
from itertools import islice
from pathlib import Path

from gpurisk.errors import InputError
from gpurisk.io.tables.messages import closest, doubt, shown
from gpurisk.limits import MAX_FILE_BYTES

FilePath = str | os.PathLike[str]

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "gb18030", "cp932", "cp949", "cp950"]
_UNDECODED = re.compile("[\udc80-\udcff]")
_SAMPLE = 1 << 16


def read_bytes(path: FilePath) -> bytes:
    """The file's content, with gzip undone whatever the file is called."""
    # Not Path.expanduser, which raises on a name such as Excel's "~$book.xlsx".
    file = Path(os.path.expanduser(path))  # noqa: PTH111
    if "\n" in str(path) or "\0" in str(path):
        raise InputError(f"{shown(path)} is no path; give the name of a file, not its content")
    try:
        if file.is_dir():
            raise InputError(f"{path} is a folder; name each file in it that is to be read")
        if file.stat().st_size > MAX_FILE_BYTES:
            raise too_large(str(path))
        with file.open("rb") as stream:
            data = _within_limit(stream, str(path))
    except FileNotFoundError:
        raise InputError(f"{path} does not exist{_near_miss(file)}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}; check the path") from None
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        return _within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)), str(path))
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged or cut-off gzip file; fetch it again") from None


def too_large(name: str) -> InputError:
    return InputError(
        f"{name} holds more than {MAX_FILE_BYTES >> 20} MB, the limit for one file; "
        "leave out the rows and columns that are not needed"
    )


def _within_limit(stream: io.BufferedIOBase, name: str) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(1 << 22):
        data.write(chunk)
        if data.tell() > MAX_FILE_BYTES:
            raise too_large(name)
    return data.getvalue()


def _near_miss(file: Path) -> str:
    try:
        match = closest(file.name, [other.name for other in file.parent.iterdir()], 0.8)
    except OSError:
        match = None
    return f"; did you mean {file.with_name(match)}?" if match else "; check the path"


def decode(data: bytes, name: str) -> str:
    """Text with Unix line ends. Fences from a pasted code block become empty lines."""
    text = _decoded(data, name).replace("\ufeff", "").replace("\0", "").rstrip("\x1a")
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:_SAMPLE])) > len(text[:_SAMPLE]) / 100:
        raise InputError(f"{name} is not a text file; tables can be CSV, gzip, xlsx or Parquet")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return re.sub(r"(?m)^```\w*[ \t]*$", "", text) if "```" in text else text


def _decoded(data: bytes, name: str) -> str:
    wide = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if not wide and abs(even - odd) > 0.3 * len(data[:200]):
        wide = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(wide or "utf-8")
    except UnicodeDecodeError:
        if wide:
            raise InputError(f"{name} is damaged {wide} text; save it again as UTF-8") from None
    text, encoding = _legacy(data)
    # Currency signs and no-break spaces cannot be misread into another name or number.
    word = re.search(r"\w{0,20}[^\W\x00-\x7f]\w{0,20}", text)
    if word and "\x01" not in text:
        doubt(
            f"{name} is not UTF-8 and was read as {encoding}; "
            f"if {word[0]!r} is misspelt, save the file as UTF-8"
        )
    return text


def _legacy(data: bytes) -> tuple[str, str]:
    text = data.decode("utf-8", "surrogateescape")
    stray = len(_UNDECODED.findall(text))
    if len(text) - len(text.encode("ascii", "ignore")) >= 3 * stray:
        mended = _UNDECODED.sub(
            lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text
        )
        return mended, "UTF-8 mixed with cp1252"
    # Western accents stand alone among ASCII letters, and are too few for statistics to tell.
    lines = (line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(islice(lines, 200))
    if re.search(rb"[\x81-\x9f\xa1-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        if best:
            return data.decode(best.encoding, "replace"), best.encoding
    return data.decode("cp1252", "replace"), "cp1252"
