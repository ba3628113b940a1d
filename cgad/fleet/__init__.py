"""Many models at once: one per file or entity, on local cores or a Dask cluster."""
