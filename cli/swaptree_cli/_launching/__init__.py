"""Starting a controller and agent processes on this machine."""
