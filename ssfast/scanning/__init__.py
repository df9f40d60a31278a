"""Say whether a file hides raw bits, and recover them with nothing known."""
