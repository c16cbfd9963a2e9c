"""Why a table lacks a column: a file that was misread, or a name that was mistyped."""

from contextlib import suppress
from typing import Any

import pandas as pd

from plsim._inputs.reading.text import listing, spelling, tidy
from plsim._options import suggestion


def why_absent(wanted: str, columns: list[Any], data: Any) -> str:
    """Return the likely cause and cure, to follow "data has no column ..."."""
    names = [str(name) for name in columns]
    return _misread(wanted, names, data) or _nearest(wanted, columns)


def _misread(wanted: str, names: list[str], data: Any) -> str:
    """Say how the file was probably misread, if the names show it."""
    for name in names:
        if name.startswith(("\xff\xfe", "\xfe\xff")) or "\0" in name:
            return " The file seems to be UTF-16: read it with encoding='utf-16'."
        if name.startswith("sep="):
            return f" The file starts with {name!r}: read it with skiprows=1."
        for separator in ";\t|, ":
            parts = [spelling(part).strip('"') for part in name.split(separator)]
            alone = separator != " " or (len(names) == 1 and len(parts) > 2)
            if len(parts) > 1 and wanted in parts and alone:
                return (
                    f" It has a column {listing([name])}, so the file was split at "
                    f"the wrong separator: read it with sep={separator!r}."
                )
        if _garbled(name, wanted):
            return (
                f" It has {name!r}, so the file was read in the wrong encoding: "
                "try encoding='utf-8' or encoding='cp1252'."
            )
    if isinstance(data, pd.DataFrame):
        if data.columns.nlevels > 1:
            return " Its columns have several levels: give each a single name."
        top = data.iloc[:10, :200]
        cells = [*top.to_numpy(object).flat, *top.index.to_frame().to_numpy().flat]
        if any(isinstance(cell, str) and tidy(cell) == wanted for cell in cells):
            return (
                " That name is in one of the first rows, so the header was missed: "
                "read the file with skiprows= or header=."
            )
    return ""


def _garbled(name: str, wanted: str) -> bool:
    for written, read in [
        ("utf-8", "cp1252"),
        ("utf-8", "latin-1"),
        ("cp1252", "utf-8"),
        ("cp850", "latin-1"),
        ("mac_roman", "latin-1"),
    ]:
        with suppress(UnicodeError):
            if wanted.encode(written).decode(read, "replace").strip() == name.strip():
                return True
    return False


def _nearest(wanted: str, columns: list[Any]) -> str:
    names = [tidy(name) for name in columns]
    longer = [name for name in names if name.startswith(wanted)]
    awkward = [name for name in longer if not name.isidentifier()]
    if awkward:
        return f" In a formula, write the column {awkward[0]!r} as Q({awkward[0]!r})."
    near = suggestion(wanted, names)
    return near or f" Its columns are {listing(columns, 12) or 'none'}."
