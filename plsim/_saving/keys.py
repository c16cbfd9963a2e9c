"""The keys under which records are saved."""

from collections.abc import Mapping
from typing import Any, Generic, TypeVar

from plsim._saving.archive import State

T = TypeVar("T")


class SavedKeys(Generic[T]):
    """The keys under which a record's fields are saved.

    A field that is not named as its key is given as ``key="field"``.
    """

    def __init__(self, record: type[T], keys: str, /, **renamed: str) -> None:
        self.record, self.fields = record, {key: key for key in keys.split()} | renamed

    def write(self, record: T) -> State:
        """Return the state of a record."""
        return {key: getattr(record, field) for key, field in self.fields.items()}

    def read(self, state: Mapping[str, Any], **others: Any) -> T:
        """Build the record, with the ``others`` of its fields that are not saved."""
        saved = {field: state[key] for key, field in self.fields.items()}
        return self.record(**saved, **others)
