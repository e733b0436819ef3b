"""From a name, a file or a dictionary to a network, and from a network to its kind."""
