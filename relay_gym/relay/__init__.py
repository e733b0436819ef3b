"""The relay network: one source, N relays, one destination, and at most one packet in a slot.

Node 0 is the source, and nodes 1 to N are the relays. In each slot, node i's channel to the
destination is ON with probability ρ_i, and the source can always reach every relay. Node i's own
packets arrive at the rate λ_i, and wait in its queue Q_i. Relay i keeps the packets that the source
forwarded to it in a second queue, R_i. R* is the shortest of these.

The model is that of Salehi Heydar Abad, Ercetin and Ekici (arXiv:1704.02837), "the paper". Read
`description`, `state`, `actions` and `rules` first.
"""
