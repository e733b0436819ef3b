"""The paper's network: one source, N relays, and one packet in a slot."""
