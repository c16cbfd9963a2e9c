"""Summaries, and their markup as text, HTML, LaTeX and CSV."""
