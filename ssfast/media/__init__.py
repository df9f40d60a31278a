"""Image, audio and matrix files, to and from L x M blocks."""
