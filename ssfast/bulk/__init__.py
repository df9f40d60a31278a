"""Many files at once, on the local cores or on an executor such as a Dask cluster."""
