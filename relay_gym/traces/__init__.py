"""Reading measured channels from logs. Nothing here knows of a network."""
