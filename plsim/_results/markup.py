"""The names under which pickled summaries of plsim 0.1.0 look for their classes."""

from plsim._summaries.markup import Summary, Table

__all__ = ["Summary", "Table"]
