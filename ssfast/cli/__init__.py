"""The `ssfast` command: parsing and printing."""
