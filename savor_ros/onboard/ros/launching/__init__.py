"""Starts the nodes' processes, and starts them again if they end.

`roster` says which nodes run, `process` is where each begins, and `description` is the launch.
"""
