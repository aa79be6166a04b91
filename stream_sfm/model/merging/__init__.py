"""Joining models: `changes` is what one has learned, and `merge` adds that to another."""
