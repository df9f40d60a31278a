"""Checked messages: what they survive, and how fast they are made and read."""
