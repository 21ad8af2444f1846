"""What a unit is, and what its records become."""

from dataclasses import dataclass, field
from typing import NamedTuple

from gridsec.adapters.andes.library import BASE_MVA
from gridsec.adapters.files.psse.dynamic_records import DynamicRecord

Values = dict[str, float]


@dataclass(frozen=True, eq=False)
class Unit:
    """A generating unit in service, at its solved output."""

    name: str
    bus: int
    """The label of its node in the grid."""
    sn_mva: float
    p_mw: float
    q_mvar: float
    classical: Values | None
    """Its H, D and xd1 in the classical model, or None if it has no rotor."""
    records: list[DynamicRecord] = field(default_factory=list)

    @property
    def size(self) -> float:
        """Its rating on the system's base."""
        return self.sn_mva / BASE_MVA

    @property
    def loading(self) -> float:
        """Its active power on its own rating."""
        return self.p_mw / self.sn_mva


class Device(NamedTuple):
    """One model of ANDES. The first of a unit also has the unit's ``p_mw`` and ``q_mvar`` among its values."""

    model: str
    unit: str
    bus: int
    values: Values


class Translation(NamedTuple):
    """A record as a model of ANDES, or as none, with whatever is then not as the record says."""

    model: str | None
    values: Values
    remarks: tuple[str, ...] = ()


class Unusable(Exception):
    """Why a record cannot be modelled."""


def without(values: Values, names: str) -> Values:
    """All but the named values."""
    return {name: value for name, value in values.items() if name not in names.split()}


def only(values: Values, names: str) -> Values:
    """The named values."""
    return {name: values[name] for name in names.split()}


def scaled(values: Values, names: str, factor: float) -> Values:
    """The named values times a factor."""
    return {name: values[name] * factor for name in names.split()}


def lost_leads(model: str, values: Values, *pairs: tuple[str, str]) -> tuple[str, ...]:
    """A remark for each (lead, lag) with a lead and no lag. Such a block cannot be built, and is bypassed."""
    return tuple(
        f"{model} without its lead {lead}, as {lag} is 0" for lead, lag in pairs if values[lead] and not values[lag]
    )
