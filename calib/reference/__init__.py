"""Handbook tables, and the names of materials and fittings."""
