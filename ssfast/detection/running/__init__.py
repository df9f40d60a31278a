"""Run a detector over an array of any size: slab by slab, or as a Dask graph."""
