"""Where the plots go at first, for each subject of a run. The one that matters most is large."""

from typing import NamedTuple, TypeAlias

from livetomo_gui.scene import Scene, Subject


class Split(NamedTuple):
    is_across: bool
    parts: tuple[tuple[int, "Node"], ...]  # each after its share of the room


Node: TypeAlias = Split | str  # a text holds the keys of panels that share a place, as tabs


def _across(*parts: tuple[int, Node]) -> Split:
    return Split(True, parts)


def _down(*parts: tuple[int, Node]) -> Split:
    return Split(False, parts)


def places(node: Node) -> list[list[str]]:
    """Return the keys at each place, in the order of reading."""
    if isinstance(node, str):
        return [node.split()]
    return [keys for _, part in node.parts for keys in places(part)]


_RECORDS = "model density spectrum paths raw"
_CHECKS = "checks budget"
_WATCH = f"drift {_CHECKS}"
_ARRANGEMENTS: dict[Subject, Split] = {
    "curves": _down(
        (53, _across((3, "tube"), (1, "state"))),
        (47, _across((3, "convergence"), (3, "precision"), (4, _RECORDS), (3, _WATCH))),
    ),
    "qubit": _down(
        (53, _across((3, "convergence"), (1, "state"))),
        (47, _across((4, _RECORDS), (3, "precision"), (3, _WATCH))),
    ),
    "shots": _across(
        (4, "density raw"),
        (
            6,
            _down(
                (1, _across((3, "convergence"), (2, "state"))),
                (1, _across((1, "model"), (1, f"precision {_WATCH}"))),
            ),
        ),
    ),
    "readout": _down(
        (55, _across((3, "model"), (1, "state"))),
        (45, _across((1, "convergence"), (1, "paths spectrum raw"), (1, f"precision {_WATCH}"))),
    ),
    "matrix": _down(
        (58, _across((56, "state"), (44, "bars"))),
        (42, _across((3, "convergence"), (5, _RECORDS), (3, f"precision {_WATCH}"))),
    ),
    "register": _down(
        (50, _across((34, "state"), (26, "bars"), (40, f"convergence precision model {_WATCH}"))),
        (50, "raw"),
    ),
    "cavity": _across(
        (50, "state"),
        (
            50,
            _down(
                (1, "density model spectrum paths raw bars"),
                (1, _across((1, "convergence"), (1, f"precision {_WATCH}"))),
            ),
        ),
    ),
    "sweep": _down((60, "sweep"), (40, _across((1, "state"), (1, _RECORDS), (1, _CHECKS)))),
    "fitted sweep": _across(
        (68, "curve sweep"), (32, _down((1, "state"), (1, f"{_RECORDS} {_CHECKS}")))
    ),
    "swept gate": _down(
        (48, "sweep"), (52, _across((3, "gate"), (1, "state"), (1, f"{_RECORDS} {_CHECKS}")))
    ),
    "gate": _down(
        (60, "gate"), (40, _across((1, "state"), (1, "convergence"), (1, _RECORDS), (1, _CHECKS)))
    ),
}


class Layout(NamedTuple):
    """What decides where the plots go."""

    subject: Subject = "curves"
    form: str = "sample"  # of the records
    has_apparatus: bool = False  # some of it is followed or learnt
    has_final: bool = False  # the records foretell a final measurement

    @classmethod
    def of(cls, scene: Scene) -> "Layout":
        status = scene.status
        has_final = status.details.get("has_final", False) and not status.estimate.sweep
        return cls(scene.subject, scene.form, status.estimate.apparatus is not None, has_final)

    @property
    def name(self) -> str:
        return (
            f"{self.subject}-{self.form}"
            + "-apparatus" * self.has_apparatus
            + "-final" * self.has_final
        )

    @property
    def arrangement(self) -> Split:
        usual = _ARRANGEMENTS[self.subject]
        if self.has_final:
            usual = _across((72, usual), (28, "final"))
        return _down((74, usual), (26, "apparatus")) if self.has_apparatus else usual

    @property
    def unfit(self) -> set[str]:
        """The plots that records of this form cannot fill."""
        unfit = {"spectrum", "paths"} if self.form != "sample" else set()
        return unfit if self.form == "plane" else unfit | {"density"}
