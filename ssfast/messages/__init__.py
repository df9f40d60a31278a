"""Checked messages: the key, framing, error correction, `embed_file` and `extract_file`.

Every constant that reading depends on is part of the stored format in docs/formats.md.
"""
