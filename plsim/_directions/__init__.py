"""Guesses at an index that need no iteration."""
