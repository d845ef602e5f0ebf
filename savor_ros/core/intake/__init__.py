"""The one way in: the rules that a replay and the nodes both apply to what the sensors send."""
