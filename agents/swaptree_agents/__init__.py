"""The node process. Nothing in this package is a public Python API."""
