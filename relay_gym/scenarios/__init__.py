"""What a network is, and how one is read from files."""
