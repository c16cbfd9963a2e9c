"""The checks behind the warnings. Each yields those that apply to a fit."""
