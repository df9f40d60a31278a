"""Time, memory and nodes."""
