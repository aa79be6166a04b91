import numpy as np

from stream_sfm.model.heads.dense import COSINE_SCALE
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.records.fields import Fields


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def test_the_means_head_gives_cosines_off_the_centres_direction():
    vectors = unit(np.random.default_rng(0).normal(size=(13, 8)) + 1)
    labels = np.array([0, 1, 2, 0, 0, 1, 0, 2, 0, 0, 1, 0])
    fields = Fields(("text",), vectors=("v",))
    records = [fields.record(["same"], vectors=[vector]) for vector in vectors]
    model = Model(Settings(dim=8, guard="off"), fields)
    model.run(records[:-1], labels.tolist())
    model.predict_one(records[-1])
    ensemble = model.guard.trusted
    scores = ensemble.state.scratch.signals[ensemble.layout.signals.index("v.means"), :3]

    centre = unit(vectors[:-1].mean(axis=0))
    off_centre = np.eye(8) - np.outer(centre, centre)
    means = np.array([vectors[:-1][labels == k].mean(axis=0) for k in range(3)])
    cosines = unit(means @ off_centre) @ unit(vectors[-1] @ off_centre)
    np.testing.assert_allclose(scores, COSINE_SCALE * cosines, atol=1e-3)
