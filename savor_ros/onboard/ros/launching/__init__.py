"""Starts the nodes' processes, and starts them again if they end."""
