"""The local model of a picture's host. docs/local.md has its equations."""
