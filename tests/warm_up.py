"""Compiles the model once, or each of the tests' processes would do so at the same time."""

from stream_sfm.model.merging.merge import warm_up_merging
from stream_sfm.model.model import Model

if __name__ == "__main__":
    Model().warm_up()
    warm_up_merging()
