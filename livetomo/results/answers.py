"""What an estimate holds beside one state: a sweep, a gate, the apparatus, and advice."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from livetomo.core.arrays import Complexes, Integers, Reals
from livetomo.results.budget import Budget, budgets_from_dict, budgets_to_dict
from livetomo.results.tube import Tube, tubes_from_dict, tubes_to_dict


@dataclass(frozen=True, eq=False)
class Sweep:
    """The estimate at each of P points, at the focus time. The points are in rising order.

    Attributes:
        axes: The values (P,) of each swept parameter. With two, the first runs slowest.
        units: Of each, or "".
        records: (P,), how many each point has.
        observables: A tube for each name, with arrays (P,).
        latest: The index of the point that had the newest record.
        budget: The parts of each tube's half-width, as in an `Estimate`.

    Example:
        >>> sweep = livetomo.fit("rabi", livetomo.simulate("rabi", 6300, seed=1)).sweep
        >>> sweep.units, sweep.observables["z"].value.shape
        ({'amplitude': 'V'}, (21,))
    """

    axes: Mapping[str, Reals]
    units: Mapping[str, str]
    records: Integers
    observables: Mapping[str, Tube]
    latest: int
    budget: Mapping[str, Budget] = field(default_factory=dict)

    @property
    def titles(self) -> list[str]:
        """The name of each swept parameter with its unit, as in "delay (us)"."""
        return [f"{name} ({unit})" if unit else name for name, unit in self.units.items()]

    @property
    def measured(self) -> list[str]:
        """The observables that are determined at any point; or all, while there is none."""
        known = [name for name, tube in self.observables.items() if np.isfinite(tube.value).any()]
        return known or list(self.observables)

    def to_dict(self) -> dict[str, Any]:
        """Return plain lists and numbers."""
        return {
            "axes": {name: values.tolist() for name, values in self.axes.items()},
            "units": dict(self.units),
            "records": self.records.tolist(),
            "observables": tubes_to_dict(self.observables),
            "latest": self.latest,
            "budget": budgets_to_dict(self.budget),
        }

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> Self:
        """Undo `to_dict`."""
        axes = {name: np.array(values, dtype=float) for name, values in plain["axes"].items()}
        tubes = tubes_from_dict(plain["observables"])
        budget = budgets_from_dict(plain.get("budget", {}))
        return cls(axes, plain["units"], np.array(plain["records"]), tubes, plain["latest"], budget)


@dataclass(frozen=True, eq=False)
class Process:
    """The MaxLike gate on d levels, up to each of T start times.

    Attributes:
        choi: (T, d^2, d^2), with the input's factor first and the trace d.
        transfer: (T, d^2, d^2), the Pauli transfer matrix: rows are outputs, columns inputs.
        operators: The names of its rows. For a qutrit they are Gell-Mann's matrices.
        target: (d^2, d^2), the transfer matrix of the gate that was meant.
        observables: The tubes of `process_fidelity` and of the average, `gate_fidelity`.
        certificate: (T,). No gate has a log-likelihood higher by more than this.
        budget: The parts of each tube's half-width, as in an `Estimate`.

    Example:
        >>> gate = livetomo.fit("gate", livetomo.simulate("gate", 12_000, seed=1)).process
        >>> gate.operators, gate.choi.shape, bool(gate.observables["gate_fidelity"].low[0] > 0.9)
        (['I', 'X', 'Y', 'Z'], (1, 4, 4), True)
    """

    choi: Complexes
    transfer: Reals
    operators: list[str]
    target: Reals
    observables: Mapping[str, Tube]
    certificate: Reals
    budget: Mapping[str, Budget] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return plain lists and numbers."""
        return {
            "choi": {"re": self.choi.real.tolist(), "im": self.choi.imag.tolist()},
            "transfer": self.transfer.tolist(),
            "operators": self.operators,
            "target": self.target.tolist(),
            "observables": tubes_to_dict(self.observables),
            "certificate": self.certificate.tolist(),
            "budget": budgets_to_dict(self.budget),
        }

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> Self:
        """Undo `to_dict`."""
        return cls(
            choi=np.array(plain["choi"]["re"]) + 1j * np.array(plain["choi"]["im"]),
            transfer=np.array(plain["transfer"]),
            operators=plain["operators"],
            target=np.array(plain["target"]),
            observables=tubes_from_dict(plain["observables"]),
            certificate=np.array(plain["certificate"]),
            budget=budgets_from_dict(plain.get("budget", {})),
        )


@dataclass(frozen=True, eq=False)
class Advice:
    """How to share the next shots among S settings, to reach the goal soonest.

    Attributes:
        settings: S dictionaries, each as `Publisher.send` takes it.
        shares: (S,), with the sum one. None is zero.
        sweep: If the goal is a curve's parameter, S swept values, each as `Publisher.send` takes
            it. The settings are then empty.

    Example:
        >>> config = {**livetomo.load_config("iq").tables, "stop": {"half_width": {"x": 0.01}}}
        >>> advice = livetomo.fit(config, livetomo.simulate("iq", 3000, seed=1)).advice
        >>> max(advice.plan(1000), key=lambda pair: pair[1])[0]
        {'rotation': 'x'}
    """

    settings: list[dict[str, str]]
    shares: Reals
    sweep: list[dict[str, float]] = field(default_factory=list)

    def plan(self, shots: int) -> list[tuple[dict[str, str], int]]:
        """Return each setting with its part of so many shots, rounded up."""
        counts = (math.ceil(shots * share - 1e-9) for share in self.shares.tolist())
        return list(zip(self.settings, counts, strict=True))

    def to_dict(self) -> dict[str, Any]:
        """Return plain lists and numbers."""
        swept = {"sweep": self.sweep} if self.sweep else {}
        return {"settings": self.settings, "shares": self.shares.tolist(), **swept}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> Self:
        """Undo `to_dict`."""
        return cls(plain["settings"], np.array(plain["shares"]), plain.get("sweep", []))


class Trace(NamedTuple):
    """One parameter in each stretch of a run, with its standard error."""

    value: Reals
    sigma: Reals


@dataclass(frozen=True, eq=False)
class ApparatusHistory:
    """The parameters that are followed or learnt, in each of K stretches of the run.

    Attributes:
        records: (K,), the number of records up to the end of each stretch.
        parameters: For each name, the arrays (K,) `value` and `sigma`, in SI units. A value is the
            mean over its stretch, in the light of all records.
        jumps: The number of the first record after each jump.

    Example:
        >>> config = {**livetomo.load_config("iq").tables, "apparatus": {"follow": ["gain"]}}
        >>> shots = livetomo.simulate("iq", 3000, seed=1)
        >>> shots["records"] *= 1.1
        >>> print(livetomo.fit(config, shots).apparatus.parameters["gain"].value[-1].round(1))
        1.1
    """

    records: Integers
    parameters: Mapping[str, Trace]
    jumps: list[int]

    def to_dict(self) -> dict[str, Any]:
        """Return plain lists and numbers."""
        parameters = {
            name: {"value": trace.value.tolist(), "sigma": trace.sigma.tolist()}
            for name, trace in self.parameters.items()
        }
        return {"records": self.records.tolist(), "parameters": parameters, "jumps": self.jumps}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> Self:
        """Undo `to_dict`."""
        parameters = {
            name: Trace(
                np.array(trace["value"], dtype=float), np.array(trace["sigma"], dtype=float)
            )
            for name, trace in plain["parameters"].items()
        }
        return cls(np.array(plain["records"], dtype=np.int64), parameters, plain["jumps"])
