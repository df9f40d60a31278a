"""Format 2: marks that repeat, and carry pilots by which a reader finds them after an edit."""
