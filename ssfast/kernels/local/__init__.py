"""The local model of a picture's host. docs/bulk.md has its equations."""
