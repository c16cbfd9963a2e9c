"""The saved format. Every key of it is spelled out in this package, and nowhere else.

``archive`` reads and writes a state, which is nested JSON values and arrays.
``results`` turns results into a state and back, with ``design`` and ``family`` for the
model. A key keeps its meaning for good, whatever the code comes to call it.
"""
