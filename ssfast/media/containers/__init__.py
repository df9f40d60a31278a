"""The layout of files, as far as is needed to read all of one, and to carry its metadata over.

Decoding is left to Pillow and libsndfile. Neither lists what a file holds, nor says when it has
stopped before the end. Every loop here moves forward through the file, and nothing is inflated.
"""
