"""The linear heads whose scores the blend weighs."""
