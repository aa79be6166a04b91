"""The model as River estimators."""
