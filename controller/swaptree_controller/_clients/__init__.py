"""What clients see of the controller.

`api` serves the gRPC calls, and hands those that change something to `changing`. `dashboard` serves
a live web page, and `metrics` serves Prometheus. They all read the director's latest `View` and the
database, and `views` words a demand's progress for them.
"""
