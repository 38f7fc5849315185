"""From what the leases ask for to one set of clocks: the highest that any needs, and then the limits."""

from collections.abc import Iterable, Mapping

from wattpace.daemon.actuator import Hold
from wattpace.daemon.lease import Lease
from wattpace.daemon.limits import Limiter
from wattpace.drivers.clock import Bounds, step_at_least
from wattpace.mode import Clocks


def merge(
    leases: Iterable[Lease], hold: Hold, bounds: Mapping[str, Bounds], limiter: Limiter
) -> tuple[Clocks, list[str]]:
    """The clocks to hold, and the names of the limits that bit."""
    asked_hz: Clocks = {}
    claimed = False
    for lease in leases:
        if lease.state == "paused":
            continue
        claimed = True
        doubt = {domain: rates[-1] for domain, rates in hold.rates_hz.items()} if lease.state == "silent" else None
        for domain, rate_hz in (doubt or lease.mode.clocks_hz).items():
            asked_hz[domain] = max(rate_hz, asked_hz.get(domain, 0))
    clocks_hz: Clocks = {}
    limited = set(hold.blocked.values()) if asked_hz else set()
    for domain, rates in hold.rates_hz.items():
        if domain not in asked_hz:
            continue
        clocks_hz[domain] = step_at_least(rates, asked_hz[domain])
        if asked_hz[domain] > rates[-1]:
            configured_hz = bounds[domain].max_hz
            limited.add("configuration" if configured_hz and asked_hz[domain] > configured_hz else "power_mode")
        if domain in hold.throttled:
            limited.add("throttled")
    if claimed and limiter.share < 1:
        for domain, rates in hold.rates_hz.items():  # A stock governor knows nothing of the limit, so those too.
            if clocks_hz.get(domain, rates[-1]) > (ceiling_hz := limiter.ceiling_hz(rates)):
                clocks_hz[domain] = ceiling_hz
                limited.add(limiter.cause)
    return clocks_hz, sorted(limited)
