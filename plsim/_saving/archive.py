"""The file format: a NumPy ``.npz`` archive of plain arrays and one JSON document.

Nothing in it is a pickle, and reading it runs no code. A change to the state raises
FORMAT_VERSION, adds a step to MIGRATIONS, and adds a fixture to the tests.
"""

import io
import json
import operator
import os
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

import numpy as np

from plsim._saving import streams
from plsim._saving.migrations import MIGRATIONS

FORMAT_VERSION = 4

State = dict[str, Any]
File = str | os.PathLike[str] | IO[bytes]

_ARRAY, _DOCUMENT = "__array__", "document"


def stamped(state: State) -> State:
    """Mark a state with the current format."""
    return {"format": "plsim", "version": FORMAT_VERSION, **state}


def check_version(state: State, source: str) -> None:
    """Refuse a state from a later format."""
    if state["version"] > FORMAT_VERSION:
        raise ValueError(
            f"{source} has format version {state['version']}, from a newer plsim than "
            f"this one, which reads up to {FORMAT_VERSION}. Upgrade plsim."
        )


def current(state: State) -> State:
    """Bring a state of any earlier version up to date."""
    for version in range(state["version"], FORMAT_VERSION):
        state = MIGRATIONS[version](state)
    return state


def write(state: State, file: File) -> None:
    """Write a state. A path gets the whole file, or is left as it was."""
    target = _checked(file, "write")
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.hasobject:
            raise TypeError(f"Cannot save a value of type {type(value).__name__}.")
        arrays[key := f"array{len(arrays)}"] = value
        return {_ARRAY: key}

    document = json.dumps(state, default=set_aside).encode()
    arrays[_DOCUMENT] = np.frombuffer(document, np.uint8)
    if not isinstance(target, Path) or _is_device(target):
        np.savez(content := io.BytesIO(), **arrays)
        opened = target.open("wb") if isinstance(target, Path) else nullcontext(target)
        with opened as out:
            streams.write_whole(content.getvalue(), out)
        return
    path = target.resolve()
    if path.is_dir():
        raise IsADirectoryError(f"Cannot save {file}: it is a folder. Name a file.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {file}: its folder does not exist.")
    if path.exists() and not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
        # Renaming over it would need only the folder's permission.
        raise PermissionError(
            f"Cannot save {file}: it is read-only. Make it writable, or name another."
        )
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "xb") as stream:
            np.savez(stream, **arrays)
            stream.flush()
            os.fsync(stream.fileno())
        if path.exists():
            # The file holds the data, so one that was private must stay private.
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def read(file: File) -> State:
    """Read a state, of whatever version it was written in."""
    source = _checked(file, "read")
    try:
        with _opened(source) as whole, zipfile.ZipFile(whole) as members:

            def array(key: str) -> np.ndarray:
                with members.open(f"{key}.npy") as stream:
                    return np.lib.format.read_array(stream, allow_pickle=False)

            def put_back(node: State) -> Any:
                return array(node[_ARRAY]) if _ARRAY in node else node

            state = json.loads(array(_DOCUMENT).tobytes(), object_hook=put_back)
        if state["format"] == "plsim" and operator.index(state["version"]) >= 1:
            return state
    except (
        FileNotFoundError,
        IsADirectoryError,
        PermissionError,
        streams.SeveralError,
    ):
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        LookupError,
        ValueError,
        TypeError,
        RuntimeError,
        MemoryError,
    ):
        pass
    raise unreadable(file)


@contextmanager
def _opened(source: Path | IO[bytes]) -> Iterator[IO[bytes]]:
    """Yield one archive, in a file that can seek."""
    if not isinstance(source, Path):
        yield streams.next_archive(source)
        return
    with open(source, "rb") as file:
        if _is_device(source):
            yield streams.next_archive(file)
        else:
            streams.check_single(streams.count_archives(file))
            yield file


def _is_device(path: Path) -> bool:
    """Say whether a path is a pipe or the like, which must not be replaced."""
    return path.exists() and not (path.is_file() or path.is_dir())


def _checked(file: File, method: str) -> Path | IO[bytes]:
    if isinstance(file, str | os.PathLike):
        return Path(file).expanduser()
    if isinstance(file, io.TextIOBase) or not hasattr(file, method):
        raise TypeError(
            "Give a path, or a file opened in binary mode, not a "
            f"{type(file).__name__}."
        )
    return file


def unreadable(file: File) -> ValueError:
    """Return the error for a file that holds no results."""
    return ValueError(
        f"{name_of(file)} is truncated or damaged, or was not written by plsim's "
        "save(). Copy it again, or refit. A pickle is read with pickle.load()."
    )


def name_of(file: File) -> str:
    """Return a file's name for messages."""
    return repr(os.fspath(file)) if isinstance(file, str | os.PathLike) else "The file"
