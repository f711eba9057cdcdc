"""The built-in oracles, a file or folder for each. That of routes is in `routing/`."""
