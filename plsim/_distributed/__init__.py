"""Fitting splines to rows that stay in the partitions of a Dask frame.

``source.py`` learns the design from a sample of all partitions. ``search.py``
finishes a fit to that sample with ``sums`` over all rows, and ``analysis.py`` puts the
result behind the seam.
"""
