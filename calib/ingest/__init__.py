"""Bytes to cells to known columns in SI."""
