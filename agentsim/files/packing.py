"""Opening a file that may be compressed, as if it were not."""

import bz2
import gzip
import lzma
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

from agentsim.errors import InputError
from agentsim.files.messages import reading

_COMPRESSIONS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_CHUNK_BYTES = 1 << 24


@contextmanager
def unpacked(path: Path) -> Iterator[tuple[IO[bytes], bool]]:
    """A stream of the file's content, and whether that was compressed."""
    with path.open("rb") as file, ExitStack() as stack:
        start = file.read(10)
        file.seek(0)
        stream = None
        for name, (signature, opener) in _COMPRESSIONS.items():
            if re.match(signature, start):
                stack.enter_context(reading(path, f"a {name} file"))
                stream = stack.enter_context(opener(file))
        if start.startswith(b"PK\x03\x04"):
            stack.enter_context(reading(path, "a zip archive, .xlsx or .npz file"))
            archive = stack.enter_context(ZipFile(file))
            members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX/" not in name]
            if len(members) == 1 and not members[0].endswith(".npy"):
                stream = stack.enter_context(archive.open(members[0]))
            else:
                file.seek(0)
        yield stream or file, stream is not None


def read_unpacked(path: Path, max_bytes: int) -> bytes:
    """The whole content. A compressed file does not say its size, so it is measured while it is unpacked."""
    with unpacked(path) as (stream, is_packed):
        if not is_packed:
            return stream.read()
        chunks, size = [], 0
        while chunk := stream.read(min(_CHUNK_BYTES, max_bytes + 1)):
            if (size := size + len(chunk)) > max_bytes:
                raise InputError(
                    f"The unpacked size of {path} is beyond the limit of {max_bytes:,} bytes. Use a smaller file."
                )
            chunks.append(chunk)
    return b"".join(chunks)


def inner_suffix(path: Path) -> str:
    """The ending that names the format, in lower case: "gml" for a.GML.gz."""
    inner = path.with_suffix("") if path.suffix.casefold() in _SUFFIXES else path
    return inner.suffix.casefold().lstrip(".")
