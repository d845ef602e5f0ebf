"""Small working versions of just the calls that the nodes make, under the real names."""
