"""From a model to its family of kernels: `shared/` for one V, and `stack/` for one a block."""
