"""Where tasks run: this thread, a thread pool or a Dask cluster."""
