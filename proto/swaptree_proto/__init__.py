"""The gRPC API: the stubs in `v1`, and a Python client in `client`."""
