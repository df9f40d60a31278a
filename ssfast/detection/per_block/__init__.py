"""Detection where the carriers or the noise change with each block."""
