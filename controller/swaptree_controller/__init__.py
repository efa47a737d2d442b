"""The controller: the service that runs a network. Nothing here is a public Python API.

The controller decides nothing itself. The core's `Director` does, and this package connects it to
the world:

    clients --> _clients --+                  +--> _storing --> SQLite
                           +--> _controller --+
    agents ---> _agents ---+    (director)    +--> _agents ---> agents

`_controller` feeds the director one input at a time, stores what each step changed, and only then
acts on it. A crash at any moment therefore loses nothing that a client or an agent has been told.
`_service` puts these parts together and takes them down.

Everything runs on one asyncio event loop. SQLite has a thread of its own, and planning runs on
further threads, from immutable snapshots. `emulate` uses only `_agents`, and stores nothing.
"""
