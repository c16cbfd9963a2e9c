"""Parsing a formula into terms, and evaluating the factors of each term.

``parsing`` and ``algebra`` split the text. ``lookup`` and ``compiling`` resolve the
names in a factor, ``evaluation`` runs it, and ``transforms`` remembers what it learns.
"""
