"""The columns of a polars LazyFrame that a model needs."""

import re
import sys
from collections.abc import Iterable
from typing import Any


def is_lazy(data: Any) -> bool:
    """Say whether ``data`` is a polars LazyFrame."""
    return type(data).__name__ == "LazyFrame"


class LazyColumns:
    """A query, of which the ``frame`` holds the columns that have been asked for."""

    def __init__(self, query: Any, mentions: Iterable[Any]) -> None:
        """Collect the columns that some texts name, or some lists of them."""
        self._query, self.columns = query, query.collect_schema().names()
        text = " ".join(_texts(mentions))
        named = [x for x in self.columns if re.search(_whole_word(x), text)]
        self.frame = self._collect(named or self.columns[:1])

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, name: str) -> Any:
        """Return a column. A query need not keep its order, so check that it has."""
        if name not in (held := self.frame.columns):
            wider = self._collect([*held, name])
            if not wider.drop(name).equals(self.frame):
                raise ValueError(
                    f"The LazyFrame gave other rows, or another order, when {name!r} "
                    "was read. Call its collect(), and build the model from that."
                )
            self.frame = wider
        return self.frame[name]

    def _collect(self, names: list[str]) -> Any:
        # By position, since polars would take a name such as "^a$" for a pattern.
        chosen = sys.modules["polars"].nth(*map(self.columns.index, names))
        return self._query.select(chosen).collect()


def with_needed_columns(data: Any, *mentions: Any) -> Any:
    """Collect the mentioned columns of a LazyFrame. Leave other data as it is."""
    return LazyColumns(data, mentions) if is_lazy(data) else data


def _texts(values: Iterable[Any]) -> list[str]:
    listed = (x if isinstance(x, list | tuple) else [x] for x in values)
    return [x for own in listed for x in own if isinstance(x, str)]


def _whole_word(name: str) -> str:
    return rf"(?<!\w){re.escape(name)}(?!\w)"
