"""From a path to a raw table: decompression, the kind of file, and its encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import warnings
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from astropy.io import fits
from astropy.table import Table

from astropipspkg.io._raw import RawTable
from astropipspkg.io._text import split_text

MAX_BYTES = 2**31

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_DOWNLOAD_AGAIN = "Download it again."


def name_of(source: Any) -> str:
    """Name a path or an open file for messages."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else str(getattr(source, "name", "input"))


def _read_all(file: Any) -> bytes:
    pieces: list[bytes] = []
    while piece := file.read(2**24):
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
        if len(pieces) * 2**24 > MAX_BYTES:
            raise ValueError("The file holds over 2 GB, the limit for one read. Split it, or convert it to Parquet.")
    return b"".join(pieces)


def _unzip(content: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [m.filename for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX")]
        if "[Content_Types].xml" in members or "mimetype" in members:
            raise ValueError("The file is a spreadsheet. Save it as CSV.")
        if len(members) != 1:
            raise ValueError(f"The archive holds {len(members)} files ({', '.join(members[:5])}). Unpack it first.")
        with archive.open(members[0]) as member:
            return _read_all(member)


def read_bytes(source: Any) -> bytes:
    """Return the content of a path or an open file, decompressed."""
    if hasattr(source, "read"):
        content = _read_all(source)
    else:
        with Path(source).expanduser().open("rb") as file:
            content = _read_all(file)
    try:
        if content.startswith(b"PK\x03\x04"):
            content = _unzip(content)
        for magic, opener in _COMPRESSIONS.items():
            if content.startswith(magic):
                with opener(io.BytesIO(content)) as file:
                    return _read_all(file)
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise ValueError(f"The compressed file is truncated or damaged ({error}). {_DOWNLOAD_AGAIN}") from None
    return content


def _as_cp1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("astropips-cp1252", _as_cp1252)


def _is_legacy(content: bytes) -> bool:
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return 0 not in content[:400]  # Zeros mean UTF-16 or UTF-32.
    return False


def decode(content: bytes) -> str:
    """Decode text. A wrong guess of a legacy code page can change labels only, never numbers."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:400]
    if encoding is None and start.count(0) > len(start) / 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding) if encoding else content.decode("utf-8", "astropips-cp1252")
    except UnicodeDecodeError:
        raise ValueError(f"The file is truncated, or is not {encoding} text. {_DOWNLOAD_AGAIN}") from None
    text = text.rstrip("\x00\x1a")
    if len(re.findall(r"[\x00-\x08]", text[:4000])) > len(text[:4000]) / 50:
        raise ValueError("The file is neither text nor FITS, VOTable or Parquet. Save it as one of those.")
    return re.sub(r"\r\r?\n?|[\x85\u2028]", "\n", re.sub(r"[\x00\ufeff\u200b]", "", text))


def _read_fits(content: bytes) -> RawTable:
    with fits.open(io.BytesIO(content)) as units:
        if any(unit.fileinfo()["datLoc"] + unit.size > len(content) for unit in units):
            raise EOFError("it ends inside its data")
        tables = [unit for unit in units if isinstance(unit, fits.BinTableHDU | fits.TableHDU)]
        if not tables:
            raise EOFError("it has no table; an image is no light curve")
        table = Table.read(
            tables[0], astropy_native=tables[0].header.get("TIMEREF") is None, unit_parse_strict="silent"
        )
        header = {key: value for unit in (units[0], tables[0]) for key, value in unit.header.items()}
    return RawTable.from_table(table, header)


def _read_votable(content: bytes) -> RawTable:
    from astropy.io import votable

    document = votable.parse(io.BytesIO(content), verify="ignore")
    header: dict[str, Any] = {}
    for system in document.iter_timesys():
        header = {"TIMESYS": system.timescale, "TREFPOS": system.refposition, "JDREF": system.timeorigin}
    return RawTable.from_table(document.get_first_table().to_table(use_names_over_ids=True), header)


def _read_parquet(content: bytes) -> RawTable:
    import pyarrow.parquet

    from astropipspkg.io._arrow import from_arrow

    return from_arrow(pyarrow.parquet.read_table(pyarrow.BufferReader(content)))


def _astropy_text(format: str) -> Any:
    return lambda text: RawTable.from_table(Table.read(text.split("\n"), format=format, guess=False))


def read_raw(source: Any, *, marked_rows: bool = False) -> RawTable:
    """Read any table, telling its kind from its content. See `split_text` for ``marked_rows``."""
    content: Any = read_bytes(source)
    if content.startswith(b"SIMPLE  ="):
        kind, reader = "FITS", _read_fits
    elif content.startswith(b"PAR1"):
        kind, reader = "Parquet", _read_parquet
    else:
        text = decode(content)
        start = text.lstrip()[:4000]
        if not start:
            raise ValueError(f"The file is empty. {_DOWNLOAD_AGAIN}")
        if "<VOTABLE" in start:
            kind, reader, content = "VOTable", _read_votable, re.sub(r"^\s*<\?xml.*?\?>", "", text).encode()
        elif re.match(r"<(!doctype|html|head|body|h1|\?xml|!--)", start, re.IGNORECASE):
            title = re.search(r"<(?:title|h1)>\s*(.*?)\s*</", start, re.IGNORECASE | re.DOTALL)
            says = f" ({title[1][:80]!r})" if title else ""
            raise ValueError(f"The file is an HTML page{says}, not data: the download probably failed. Try it again.")
        elif start.startswith("# %ECSV"):
            kind, reader, content = "ECSV", _astropy_text("ascii.ecsv"), text
        elif "Byte-by-byte Description" in text[:20000]:
            kind, reader, content = "MRT", _astropy_text("ascii.mrt"), text
        elif re.match(r"(\\.*\n)*\|.*\|\s*\n\|\s*(char|double|int|long|float|real|[cdilfr])\s*\|", start):
            kind, reader, content = "IPAC", _astropy_text("ascii.ipac"), text
        else:
            return replace(split_text(text, marked_rows), guessed_encoding=_is_legacy(content))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Archives break the letter of these standards as a matter of course.
            return reader(content)
    except (ValueError, OSError, EOFError, IndexError, KeyError, TypeError) as error:
        raise ValueError(f"The {kind} file is truncated or damaged ({error}). {_DOWNLOAD_AGAIN}") from None
