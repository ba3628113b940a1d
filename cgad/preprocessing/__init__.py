"""Turning users' tables into the scaled, gap-free values that the models work on."""

from cgad.preprocessing.preparer import Preparer

__all__ = ["Preparer"]
