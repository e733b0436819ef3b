"""What all kinds of network share, and what each must provide."""
