"""Models as bytes: `container` is the envelope, and `model_file` what it holds."""
