"""The noise, where the caller has not given it."""
