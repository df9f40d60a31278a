"""Bit errors on real covers."""
