"""The model as a River classifier that gives a record any number of tags."""

from typing import Any

from river import base

from stream_sfm.estimators.base import ClassEstimator
from stream_sfm.estimators.batches import column_names
from stream_sfm.estimators.tag_tables import (
    TagTable,
    in_tag_order,
    refuse_row_of_flags,
    table_or_sets,
)
from stream_sfm.records.block import Label
from stream_sfm.records.classes import Classes
from stream_sfm.records.input_layout import InputLayout
from stream_sfm.tasks.multi_label import tag_cut


class StringMultiLabelClassifier(ClassEstimator, base.MultiLabelClassifier):
    """Gives a string any number of tags, and learns one record at a time.

    A label is a set or a list of tags, or a dict of booleans in which None means unknown. An empty
    one means "none of them". `learn_many` also takes a table with a column of 1 and 0 for each tag.

    Parameters
    ----------
    on, numbers, vectors, heads, loss, dim, beta, seed, memory_mb, max_length, guard, encoder
        As in `StringClassifier`.
    max_classes
        Tags beyond this many are refused.
    min_probability
        A tag is predicted from this probability up; by default, if it is likelier than not.

    Examples
    --------
    >>> model = StringMultiLabelClassifier()
    >>> for _ in range(5):
    ...     model.learn_one("sear a steak", {"meat", "frying"})
    ...     model.learn_one("knead the dough", {"bread"})
    >>> model.predict_one("sear a steak")
    {'frying': True, 'meat': True, 'bread': False}
    """

    _task = "multi-label"

    @property
    def _tag_order(self) -> tuple[Label, ...]:
        """The columns of the table of tags that the model learned, here or from a file."""
        layout = self._model.input_layout
        return layout.tag_order or (layout.label if len(layout.label) > 1 else ())

    def _read_labels(self, y: Any) -> tuple[list[Any], InputLayout]:
        table = table_or_sets(y, self._tag_order)
        if not isinstance(table, TagTable):
            return table, InputLayout(label=column_names(y), tag_order=self._tag_order)
        tag_order = self._tag_order
        columns = Classes(table.tags)
        if not tag_order and all(columns.find(tag) is not None for tag in self.classes):
            tag_order = tuple(table.tags)
        # To a command, one name would mean a column that holds lists of tags.
        names = column_names(y)
        return table.labels(), InputLayout(names if len(names) > 1 else (), tag_order=tag_order)

    def _predict_frame(self, X: Any) -> Any:
        frame = super()._predict_frame(X)
        if not self._tag_order:
            return frame
        return frame.reindex(columns=in_tag_order(frame.columns.tolist(), self._tag_order))

    def learn_one(self, x: Any, y: Any, w: float = 1.0) -> None:
        """Learn that `x` has the tags `y` and no others, with the sample weight `w`."""
        refuse_row_of_flags(y)
        super().learn_one(x, y, w)

    def predict_proba_one(self, x: Any, **kwargs: Any) -> dict[Any, dict[bool, float]]:
        """For each tag, `{False: 1 - p, True: p}`; empty before any tag is known."""
        return {tag: {False: 1 - p, True: p} for tag, p in self._predict(x).items()}

    def predict_one(self, x: Any, **kwargs: Any) -> dict[Any, bool]:
        """For each tag, whether it is likelier than not, or reaches `min_probability`."""
        cut = tag_cut(self.min_probability)
        return {tag: p >= cut for tag, p in self._predict(x).items()}

    def predict_many(self, X: Any) -> Any:
        """A DataFrame of booleans, with a column for each tag. This needs pandas."""
        return self.predict_proba_many(X) >= tag_cut(self.min_probability)
