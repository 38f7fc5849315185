"""The mode: everything that can be chosen for a frame."""

import msgspec

Clocks = dict[str, int]
Placement = dict[str, str]
Knobs = dict[str, bool | int | float | str]


class Mode(msgspec.Struct, frozen=True):
    """How to run the next frame. The daemon sets the clocks; the client carries out the placement and the knobs."""

    clocks_hz: Clocks = {}
    """Clock domain (`cpu`, `gpu`, `emc`) to its rate. A domain left out stays with its stock governor."""
    placement: Placement = {}
    """Stage to the backend that should run it."""
    knobs: Knobs = {}
    """Settings of the client's own algorithm."""
    sensors: dict[str, bool] = {}
    """Sensor to whether it is on."""


def describe_clocks(clocks_hz: Clocks) -> str:
    domains = sorted(clocks_hz, key=lambda domain: (domain == "emc", domain))
    return ", ".join(f"{domain} {clocks_hz[domain] / 1e6:g} MHz" for domain in domains)
