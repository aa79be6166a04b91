import itertools

import numpy as np
import pytest

from stream_sfm.errors import StreamSFMError
from stream_sfm.maps.pipeline import EMBEDDINGS, MAPS, FeaturePipeline, head_features
from stream_sfm.support.synthetic import log_stream

TEXTS = [*log_stream(20)[0], "a" * 5000]


@pytest.mark.parametrize(("embed", "map_name"), list(itertools.product(EMBEDDINGS, MAPS)))
def test_a_heads_rows_have_unit_length_and_depend_on_the_string_alone(embed, map_name):
    def features(texts, seed=0):
        return head_features(f"{embed}+{map_name}", texts, 102, 50.0, seed)

    rows = features([*TEXTS, ""])
    assert (rows.dtype, rows.shape, features([]).shape) == (np.float32, (22, 102), (0, 102))
    lengths = np.linalg.norm(rows, axis=1)
    np.testing.assert_allclose(lengths, [1] * 21 + [map_name == "sfm"], atol=1e-5)
    assert np.array_equal(rows, [features([text])[0] for text in [*TEXTS, ""]])
    assert not np.allclose(rows, features([*TEXTS, ""], seed=1))


def test_a_setting_of_another_map_is_refused():
    assert FeaturePipeline("esp", "cws", beta=None, dim=8).dim == 8
    with pytest.raises(StreamSFMError, match=r"cgk\+cws has no setting beta, height"):
        FeaturePipeline("cgk", "cws", beta=1.0, height=2)
    with pytest.raises(StreamSFMError, match="map must be one of sfm, tensor"):
        FeaturePipeline("esp", "fourier")
