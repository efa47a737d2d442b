"""The controller. Nothing in this package is a public Python API."""
