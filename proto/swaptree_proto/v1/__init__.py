"""The generated stubs of the package swaptree.v1."""
