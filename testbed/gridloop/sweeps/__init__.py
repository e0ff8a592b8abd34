"""Many runs of one scenario on Dask: a grid of values, or a search for a margin."""
