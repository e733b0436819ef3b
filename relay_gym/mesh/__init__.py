"""Several sources and several hops: nodes, directed links, and flows that take any route."""
