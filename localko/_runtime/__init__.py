"""What every stage stands on: random streams, threads and Dask, files and limits."""
