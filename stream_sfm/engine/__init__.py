"""Records in, predictions out: late labels, running metrics and drift."""
