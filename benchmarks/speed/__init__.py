"""How much time and memory the model takes, beside its peers."""
