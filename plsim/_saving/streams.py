"""Archives in the user's own streams, which may not seek, and may hold several."""

import io
import zipfile
from contextlib import suppress
from typing import IO


class SeveralError(ValueError):
    """A file holds several archives, and nothing says which to read."""


def write_whole(content: bytes, stream: IO[bytes]) -> None:
    """Write an archive at the stream's position, or refuse before writing anything."""
    with suppress(AttributeError, OSError, ValueError):
        position = stream.tell()
        following = stream.seek(0, io.SEEK_END) - position
        stream.seek(position)
        if following > len(content):
            raise TypeError(
                "The stream holds other data after its position, and the rest of that "
                "would follow the results. Truncate it, or open it with 'wb'."
            )
    rest = memoryview(content)
    while rest:  # an unbuffered pipe may take only a part
        rest = rest[stream.write(rest) or len(rest) :]
    if hasattr(stream, "flush"):
        stream.flush()


def next_archive(stream: IO[bytes]) -> IO[bytes]:
    """Return the archive at the stream's position, or the last if it is at the end.

    A stream that can seek is left after that archive, as after a pickle.
    """
    position = None
    with suppress(AttributeError, OSError, ValueError):
        if stream.seekable():
            before = stream.tell()
            stream.seek(0)
            position = before
    content = stream.read()
    spans = _spans(content)
    if position is None:
        check_single(len(spans))
    end = next((e for s, e in spans if s >= (position or 0)), len(content))
    if position is not None and end < len(content):
        stream.seek(end)
    return io.BytesIO(content[:end])


def count_archives(stream: IO[bytes]) -> int:
    """Count the archives in a file, reading it whole only if there may be several."""
    if _start(stream) == 0:
        return 1
    stream.seek(0)
    return len(_spans(stream.read()))


def check_single(count: int) -> None:
    """Refuse to choose among several archives."""
    if count > 1:
        raise SeveralError(
            f"The file holds {count} saved results, and load() returns one result. "
            "Open it with open(path, 'rb'), and call load() on that once for each."
        )


def _spans(content: bytes) -> list[tuple[int, int]]:
    """Return where each archive starts and ends. A zip file is read from its end."""
    spans, end = [], len(content)
    while end and (start := _start(io.BytesIO(content[:end]))) is not None:
        spans.append((start, end))
        end = start
    return spans[::-1]


def _start(stream: IO[bytes]) -> int | None:
    try:
        with zipfile.ZipFile(stream) as members:
            return max(min(member.header_offset for member in members.infolist()), 0)
    except (zipfile.BadZipFile, ValueError):
        return None
