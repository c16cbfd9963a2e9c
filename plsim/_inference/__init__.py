"""Covariances, tests and averages, for any way to fit."""
