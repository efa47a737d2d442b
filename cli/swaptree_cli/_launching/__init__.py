"""Starts a controller and agent processes on this machine, for `emulate` and `demo`.

The controller is asynchronous, but the code that drives a run is not. The controller therefore runs
on an event loop in a second thread (`background`), and the main thread hands it work and waits. The
agents are child processes (`processes`), which reach it over gRPC on the loopback interface.
"""
