"""What a model accepts as a text, a label and a sample weight: the rules of `records`."""

from stream_sfm.records.block import Label
from stream_sfm.records.classes import too_many_classes
from stream_sfm.records.values import MAX_WEIGHT, checked_label, checked_text, checked_weight

__all__ = [
    "MAX_WEIGHT",
    "Label",
    "checked_label",
    "checked_text",
    "checked_weight",
    "too_many_classes",
]
