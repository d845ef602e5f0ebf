"""The topics between the nodes. A module holds both the sending and the receiving end."""
