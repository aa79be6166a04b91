"""Evaluation of a log, and its report."""
