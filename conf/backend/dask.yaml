name: dask
address: null # A scheduler; null starts a local cluster of `jobs` workers.
