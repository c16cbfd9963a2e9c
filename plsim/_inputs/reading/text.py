"""Text as files really hold it: stray spaces, and numbers or dates spelled out."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from plsim._typing import Array, IntArray

# The last is a UTF-8 byte-order mark that was read as Latin-1.
_INVISIBLE = ("\ufeff", "\u200b", "\xef\xbb\xbf")
_NUMBER = re.compile(
    r"[-+\u2212(<>'$€£¥ ]*[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?[-%)$€£¥ ]*"
)
_DECIMAL_COMMA = re.compile(r"[-+]?[\d.]*,\d+([eE][-+]?\d+)?")
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?([-/.])(\d\d?|[A-Za-z]{3})\2\d{2,4})([ T].*)?"
)
_BEYOND_LIMIT = re.compile(
    r"[<>\u2264\u2265].*|(b|below )?(l?lo[dq]|dl|mdl|ql|rl)|(n\.? ?d|n\.? ?q)\.?|trace"
    r"|.*(detect|quantifi|nachweis).*",
    re.IGNORECASE,
)
_ENOUGH = 2_000  # distinct values to look at, when judging a column


def tidy(value: Any) -> str:
    """Return ``value`` as text, without outer spaces or invisible characters."""
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("latin-1")
    text = str(value)
    if not text.isascii():
        for mark in _INVISIBLE:
            text = text.replace(mark, "")
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    return text.strip()


def spelling(name: Any) -> str:
    """Return a column's name in NFKC form, as Python normalises identifiers."""
    return unicodedata.normalize("NFKC", tidy(name))


def listing(values: Sequence[Any], most: int = 6) -> str:
    """Return the first few values, for a message."""
    shown = [repr(value) for value in values[:most]]
    shown = [text if len(text) <= 60 else text[:57] + "..." for text in shown]
    return ", ".join(shown) + (", ..." if len(values) > most else "")


def parse_numbers(texts: Sequence[str]) -> Array | None:
    """Return the numbers that ``texts`` spell, or None unless all of them do."""
    numbers = np.empty(len(texts))
    for position, text in enumerate(texts):
        text = text.replace("\u2212", "-")  # a typeset minus sign
        if not _is_number(text):
            return None
        numbers[position] = float(text)
    return numbers


def check_not_disguised(texts: Sequence[str], counts: IntArray, what: str) -> None:
    """Refuse text that is mostly numbers or dates, which would become dummies."""
    step = len(texts) // _ENOUGH + 1
    sample, counts = texts[::step], counts[::step]

    def mostly(pattern: re.Pattern[str]) -> bool:
        found = np.array([bool(pattern.fullmatch(text[:60])) for text in sample])
        many = found.sum() >= 5 and found.mean() > 0.5
        return bool(many or counts[found].sum() > counts.sum() / 2)

    if not texts:
        return
    if mostly(_DATE):
        raise ValueError(
            f"{what} holds dates as text, such as {listing(texts, 1)}. Read them with "
            "pd.to_datetime and make a number of them, such as the days since the "
            "start. If they are categories, wrap the name in C()."
        )
    if mostly(_NUMBER):
        raise ValueError(
            f"{what} is text, although most of it is numbers. {number_advice(texts)} "
            "If these are categories, wrap the name in C()."
        )


def number_advice(texts: Sequence[str]) -> str:
    """Say which of ``texts`` are not numbers, and how to read the file instead."""
    bad = [text for text in texts if not _is_number(text)]
    words = [text for text in bad[:_ENOUGH] if not _NUMBER.fullmatch(text[:60])]
    if beyond := [text for text in bad[:_ENOUGH] if _BEYOND_LIMIT.fullmatch(text[:60])]:
        cure = (
            f"If {listing(beyond, 1)} means beyond a detection limit or the like, the "
            "value is not missing, and dropping such rows would bias the fit. Impute "
            "them, or substitute a number such as the limit over the root of two. Set "
            "to NaN only what was not measured."
        )
    elif len(words) == len(bad[:_ENOUGH]):
        cure = (
            f"If that means a missing value, read the file with na_values="
            f"{words[:3]!r}; if it is a heading or a total, drop its row."
        )
    elif any(_DECIMAL_COMMA.fullmatch(text[:60]) for text in bad[:_ENOUGH]):
        cure = "Read the file with decimal=',' or thousands=',', as the comma means."
    else:
        cure = "Remove the signs, units or separators, then use pd.to_numeric."
    return f"It holds {listing(bad, 3)}. {cure}"


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return "_" not in text  # Python reads the label 1_2 as twelve
