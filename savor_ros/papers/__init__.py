"""The five published methods, a folder for each. They are described in docs/methods/."""
