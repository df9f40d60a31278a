"""What `scan` finds, what it finds falsely, and how long it takes."""
