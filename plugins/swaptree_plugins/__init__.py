"""The built-in algorithms, physics back ends and readers. They use only the public API."""
