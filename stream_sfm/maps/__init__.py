"""From sparse counts to random features."""
