"""Columns of numbers from the files that rigs, spreadsheets, NumPy and MATLAB write."""

from koopsym.data.readers.dispatch import read_columns

__all__ = ["read_columns"]
