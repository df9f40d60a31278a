"""What every other part stands on: checks, result types, the scheme, and the thread pool."""
