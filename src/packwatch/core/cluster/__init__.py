"""Dask, which is imported only when work is really spread."""
