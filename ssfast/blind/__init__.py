"""Blind recovery: the carriers and the bits from the marked data alone."""
