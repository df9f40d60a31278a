"""In audio, the mark is a repeating pattern of slightly louder and softer bands."""
