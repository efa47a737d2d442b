"""The gRPC API of the service.

`v1` holds the `.proto` files and the stubs that `make proto` generates from them. `client` is a
Python client of the controller. The private modules are shared by the controller and the agents:
`_transport` has addresses and TLS, `_serving` turns errors into statuses, and `_wire` converts
between messages and the core's records.
"""
