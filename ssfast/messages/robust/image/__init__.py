"""In an image, the mark is one tile that repeats."""
