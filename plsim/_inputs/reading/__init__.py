"""Reading columns: any library's data in one form, on the rows that are in use.

``tables`` finds a column in a frame, ``matrices`` in an array, and ``columns`` reads
it. ``response``, ``levels`` and ``weights_offsets`` check the columns of each role.
"""
