"""Where a message has each part of its record: as the flags say, or as the model remembers."""

from collections.abc import Sequence
from typing import Any

from stream_sfm.records.paths import Body, pick
from stream_sfm.records.shape import Shape, label_roles


class FieldPlaces:
    """The path for each role.

    A model that was trained under other names still takes messages in the default form, as
    `produce` sends them: where a remembered name finds nothing, `text`, `label` or `id` stands in.
    """

    def __init__(self, shape: Shape, given_id: str | None, given_weight: str | None) -> None:
        self._layout = shape.layout
        self._stand_ins: dict[str, str] = {}  # by role
        self._tag_paths: tuple[str, ...] = ()  # of flags that are read in place of `label`
        self.fields = self._field_paths(shape)
        self.labels = shape.label_roles() or self._remembered_label_paths()
        self.all = self.fields | self.labels
        id_path = self._remembered("id", self._layout.id) if given_id is None else given_id
        if id_path:
            self.all["id"] = id_path
        weight_path = self._layout.weight if given_weight is None else given_weight
        if weight_path:
            self.all["weight"] = weight_path

    @property
    def others(self) -> set[str]:
        """The paths that are read beside those in `all`."""
        return {*self._stand_ins.values(), *self._tag_paths}

    def fill_gaps(self, columns: dict[str, list[Any]], bodies: Sequence[Body]) -> None:
        """Complete the columns that were picked by `all`, or by a part of it."""
        for role, path in self._stand_ins.items():
            if None in columns.get(role, ()):
                pairs = zip(columns[role], pick(bodies, path), strict=True)
                columns[role] = [usual if own is None else own for own, usual in pairs]
        if self._tag_paths:
            flag_columns = [pick(bodies, path) for path in self._tag_paths]
            for row, flags in enumerate(zip(*flag_columns, strict=True)):
                if flags.count(None) < len(flags):
                    columns["label"][row] = dict(zip(self._tag_paths, flags, strict=True))

    def _field_paths(self, shape: Shape) -> dict[str, str]:
        texts = shape.fields.texts
        paths = shape.field_roles() or {"text": texts[0] if texts else "text"}
        if not shape.remembered:
            return paths
        place = self._layout.text_place or ""
        if place.startswith("@"):
            return {"text": place}
        if len(texts) == 1 and texts != ("text",):
            self._stand_ins[next(iter(paths))] = "text"
        return paths

    def _remembered_label_paths(self) -> dict[str, str]:
        names = self._layout.label
        if len(names) < 2:
            return {"label": self._remembered("label", names[0] if names else None)}
        if set(names) <= set(self._layout.exact_names):
            return label_roles(names)
        self._tag_paths = names
        return {"label": "label"}

    def _remembered(self, role: str, name: str | None) -> str:
        """The path of the label or the id. In the default form that is the role's own name."""
        if name and name != role and name not in self._layout.exact_names:
            self._stand_ins[role] = role
        return name or role
