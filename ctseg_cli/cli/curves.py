"""The archives of a scan as curves over one parameter."""

import json
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..analysis.phases import Branch, runs_in_one_direction
from ..archive.read import Archive
from ..errors import InputError
from .summary import differing_parameters

TEMPERATURES = ("model.beta", "model.temperature")

VOLUME = "volume"

OF_A_PHASE = ("dmft.start", "dmft.symmetry")
"""Runs that differ in these alone are branches of one model."""


@dataclass(frozen=True)
class Family:
    """The branches of one model."""

    fixed: dict[str, Any]
    """The other parameters that the scan varies."""
    branches: list[Branch]


@dataclass(frozen=True)
class Curves:
    parameter: str
    families: list[Family]

    @classmethod
    def of(cls, archives: list[Archive], against: str | None = None) -> "Curves | None":
        """None if no number varies. By default the parameter is the one with the most values; of equals, the last."""
        settings = _with_volumes(differing_parameters(archives), archives, against)
        if against in ("temperature", TEMPERATURES[1]) and TEMPERATURES[0] in settings[0]:
            settings = [
                {key: value for key, value in setting.items() if key not in TEMPERATURES}
                | {TEMPERATURES[1]: 1 / archive.model["beta"]}
                for setting, archive in zip(settings, archives, strict=True)
            ]
        numeric = [name for name in settings[0] if all(is_number(setting[name]) for setting in settings)]
        counts = {name: len({setting[name] for setting in settings}) for name in numeric}
        if against is None and not numeric:
            return None
        parameter = _named(against, numeric) if against else max(numeric[::-1], key=counts.__getitem__)
        groups: dict[str, dict[str, list[int]]] = {}
        for index, setting in enumerate(settings):
            fixed = {name: value for name, value in setting.items() if name not in (parameter, *OF_A_PHASE)}
            phase = ", ".join(str(setting[name]) for name in OF_A_PHASE if setting.get(name))
            groups.setdefault(json.dumps(fixed), {}).setdefault(phase, []).append(index)
        x = np.array([setting[parameter] for setting in settings], float)
        families = [
            Family(json.loads(fixed), [one for phase in phases.items() for one in _branches(archives, x, *phase)])
            for fixed, phases in groups.items()
        ]
        return cls(parameter, families)

    @classmethod
    def over_temperature(cls, archives: list[Archive]) -> "Curves | None":
        """None unless that varies, by one key in all."""
        settings = differing_parameters(archives)
        keys = [key for key in TEMPERATURES if all(is_number(setting.get(key)) for setting in settings)]
        return cls.of(archives, keys[0]) if keys else None


def _with_volumes(settings: list[dict[str, Any]], archives: list[Archive], against: str | None) -> list[dict[str, Any]]:
    """Crystals that differ are told apart by their volumes, or failing that by the places of their inputs."""
    keys = [name for name in settings[0] if name == "dft.input" or name.startswith("dft.system.")]
    if not (keys and all(archive.dft for archive in archives)) or (
        against and any(key.endswith(against) for key in keys)
    ):
        return settings
    crystals = [json.dumps([setting[name] for name in keys]) for setting in settings]
    values = [round(archive.dft["volume"], 6) for archive in archives]
    name = VOLUME if len(set(values)) == len(set(crystals)) else "input"
    if name != VOLUME and "dft.input" not in keys:
        return settings
    if name != VOLUME:
        values = [list(dict.fromkeys(crystals)).index(crystal) for crystal in crystals]
    rest = [{key: value for key, value in setting.items() if key not in keys} for setting in settings]
    return [setting | {name: value} for setting, value in zip(rest, values, strict=True)]


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _named(against: str, numeric: list[str]) -> str:
    """A key may be given without its table."""
    matches = [name for name in numeric if against in (name, name.partition(".")[2])]
    if len(matches) != 1:
        cure = f"Choose from: {', '.join(numeric)}." if numeric else "They differ in no number."
        raise InputError(f"--against {against}: that is not one number in which the archives differ. {cure}")
    return matches[0]


def _branches(archives: list[Archive], x: np.ndarray, phase: str, members: list[int]) -> list[Branch]:
    """The archives of a warm start carry their order in their names. Any others are one branch."""
    has_order = all(re.match(r"\d{3,}_", archives[index].path.name) for index in members)
    members = sorted(members, key=lambda index: int(archives[index].path.name.split("_")[0]) if has_order else x[index])
    branches = [
        Branch(phase, x[members[part]], [archives[index] for index in members[part]])
        for part in runs_in_one_direction(x[members].tolist())
    ]
    if len(branches) == 1:
        return branches
    directions = ["up" if branch.x[-1] > branch.x[0] else "down" for branch in branches]
    names = [f"{name} {1 + place // 2}" if len(branches) > 2 else name for place, name in enumerate(directions)]
    return [replace(one, name=f"{phase}, {name}" if phase else name) for one, name in zip(branches, names, strict=True)]
