"""Marks that add K long patterns to a picture or a sound."""
