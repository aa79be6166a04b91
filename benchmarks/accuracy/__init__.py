"""How well the model predicts, on public data and beside its peers."""
