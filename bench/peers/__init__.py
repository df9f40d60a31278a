"""The other decoders that ssfast is timed against."""
