"""Signs that the levels of a categorical are not what the user takes them for.

Each function returns a sentence with the cause and the cure, or None.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from plsim._inputs.reading.text import listing, parse_numbers

_MANY = 8  # levels; fewer are usually meant as categories

_MARK = re.compile(
    r"[.?_/]+|[-\u2212\u2013\u2014]+|\.[a-z]|\\N|-9{2,}(\.0+)?|NaT|NA|na|None|k\. ?A\."
    r"|(?i:n\. ?[ad]\.?|n/[ad]|nan|null|<na>|\(null\)|#n/a|#[a-z/0]+[!?])"
)
_MONTH = (
    "(jan(uary?)?|feb(ruary?)?|mar(ch)?|m\xe4r(z)?|apr(il)?|ma[yi]|jun[ei]?|jul[yi]?|"
    "aug(ust)?|sep(t|tember)?|o[ck]t(ober)?|nov(ember)?|de[cz](ember)?)"
)
_DATE = re.compile(
    rf"(?=.*\d)(.*[^a-z])?{_MONTH}([^a-z].*)?"
    r"|(1[89]|20)\d\d([-/. ]\d\d?|[-/ ]?[qmwh]\d\d?)([-/.]\d\d?)?([ t].*)?"
    r"|(\d\d?[-/.]|[qmwh]\d\d?[-/ ]?)(1[89]|20)\d\d"
    r"|\d\d?[-/. ]\d\d?[-/. ]\d{2,4}( .*)?|\d\d?:\d\d.*",
    re.IGNORECASE,
)
_NUMBER = r"[-+\u2212]?\d[\d.,'\u2019 ]*"
_CURRENCY = (
    "USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|"
    r"KRW|RUB|TRY|SGD|HKD|DM|S?Fr\.?|[Kk]r\.?|Rs\.?|Rp\.?|[A-Z]{0,2}[$€£¥₹₩₽₺₦]"
)
_AMOUNT = re.compile(
    rf"({_CURRENCY}) ?{_NUMBER}(\.-|[kKmM])?"
    rf"|{_NUMBER}(?!(st|nd|rd|th)\b)(?P<unit>[^\d\s\-+.,]\D{{0,15}}|[^\W\d]+/?\w*[23])"
)


def about_spelling(levels: Sequence[Any], name: str) -> str | None:
    """Spot marks for missing values, and levels that differ only in case."""
    texts = [level for level in levels if isinstance(level, str)]
    if marks := missing_marks(texts):
        return (
            f"{name} has the level {listing(marks)}, which looks like a mark for a "
            f"missing value, but counts as a category. Read the file with na_values="
            f"{marks[:6]!r} and skipinitialspace=True, or set those cells to NaN."
        )
    spellings: dict[str, list[str]] = {}
    for text in texts:
        if len(texts) <= 100 or not any(map(str.isdigit, text)):  # not an identifier
            spellings.setdefault(_plain_spelling(text), []).append(text)
    for alike in spellings.values():
        if len(alike) > 1:
            return (
                f"{name} has levels that differ only in case, spacing or a full stop, "
                f"such as {listing(alike)}, and they count as different. Merge them "
                "first, with .str.lower() or .replace(). If they are meant, list them "
                "in C(..., levels=[...])."
            )
    return None


def _plain_spelling(text: str) -> str:
    """Remove what a reader overlooks, full-width and invisible characters included."""
    words = unicodedata.normalize("NFKC", text).casefold().split()
    return "".join(filter(str.isprintable, " ".join(words))).removesuffix(".")


def missing_marks(texts: Sequence[str]) -> list[str]:
    """Return the texts that look like marks for missing values."""
    marks = [text for text in texts if len(text) < 12 and _MARK.fullmatch(text)]
    others = [text for text in texts if text not in marks]
    if "+" in others:
        marks = [mark for mark in marks if mark.strip("-\u2212")]
    codes = all(re.fullmatch("[A-Z]{2,5}", text) for text in others)
    if codes and len(others) > 1 and not {"YES", "TRUE", "MALE"} & set(others):
        marks = [mark for mark in marks if mark != "NA"]  # North America, say
    if sum(bool(re.fullmatch(r"([A-Z]\. ?){2}", text)) for text in others) > 1:
        marks = [mark for mark in marks if not mark.isupper()]  # N.D. beside N.Y.
    if not all(map(str.islower, others)):
        marks = [mark for mark in marks if mark != "None"]  # beside "Some", say
    return marks


def about_quantities(levels: Sequence[Any], name: str) -> str | None:
    """Spot many levels that are numbers, dates or amounts."""
    texts = [str(level)[:60] for level in levels]
    numbers = [text for text in texts if parse_numbers([text]) is not None]
    labelled = len(texts) > len(numbers) >= 5  # numbers, some with Stata value labels
    amounts = [found for text in texts if (found := _AMOUNT.fullmatch(text))]
    units = {(found["unit"] or "").strip().lower().rstrip("s") for found in amounts}
    kinds = {
        "numbers": (
            len(numbers),
            "read the file with convert_categoricals=False, or use pd.to_numeric",
        ),
        "dates": (
            sum(bool(_DATE.fullmatch(text)) for text in texts),
            "read them with pd.to_datetime, and count the days since the start",
        ),
        "amounts": (
            len(amounts) * (len(units) <= 2),
            "remove the units, and use pd.to_numeric",
        ),
    }
    for kind, (count, cure) in kinds.items():
        many = count >= _MANY or (labelled and kind == "numbers")
        if many and count > len(texts) / 2:
            return (
                f"{name} is taken as {len(texts):,} categories, but its levels are "
                f"{kind}, such as {listing(texts[:2])}. For one slope, {cure}. If "
                "categories are meant, wrap the name in C()."
            )
    return None


def about_reference(levels: Sequence[Any], counts: np.ndarray, name: str) -> str | None:
    """Spot a first level of one or two rows, where most levels have many."""
    if counts[0] > 2 or np.median(counts[1:]) < 10:
        return None
    return (
        f"The reference level of {name}, {levels[0]!r}, has only "
        f"{'one row' if counts[0] == 1 else 'two rows'}, and every dummy is measured "
        "against it. If that is a stray cell or a line of totals, correct it. "
        "Otherwise choose another, as in C(..., "
        f"Treatment({levels[int(counts.argmax())]!r}))."
    )
