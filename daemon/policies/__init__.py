"""The policies by name. Each module has its `Options`, and a `build` that checks them against the board."""

from types import ModuleType

from wattpace.daemon.policies import context, deadline, energy, error, fixed, offload, situation, sweep
from wattpace.daemon.policies.base import Policy
from wattpace.daemon.policies.setup import Setup
from wattpace.errors import RequestError, unknown
from wattpace.keys import convert
from wattpace.messages import Open

_MODULES: dict[str, ModuleType] = {
    module.__name__.rpartition(".")[2]: module
    for module in (deadline, fixed, sweep, error, situation, context, offload, energy)
}


def name_for(request: Open) -> str:
    name = request.policy
    if name is None:
        name = "fixed" if request.deadline_ms is None else "deadline"
    if name not in _MODULES:
        raise RequestError(unknown("policy", name, _MODULES))
    return name


def build(name: str, request: Open, setup: Setup) -> Policy:
    try:
        options = convert(request.options, _MODULES[name].Options, "option")
    except ValueError as problem:
        raise RequestError(str(problem)) from problem
    policy: Policy = _MODULES[name].build(options, request, setup)
    return policy
