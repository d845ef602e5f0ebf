"""What a node is built from: its loop, subscriptions, parameters and recovery. Start at `base`."""
