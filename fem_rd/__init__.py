"""Finite elements for reaction-diffusion systems and the patterns they form.

The names in `__all__` are the public interface, and keep working in later releases. Submodules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fem_rd.errors import ScenarioError, SimulationError

if TYPE_CHECKING:
    from fem_rd.commands.analyse import analyse
    from fem_rd.commands.branch import branch
    from fem_rd.commands.catalogue import examples, models
    from fem_rd.commands.check import check
    from fem_rd.commands.compare import compare
    from fem_rd.commands.plot import plot
    from fem_rd.commands.reproduce import reproduce
    from fem_rd.commands.run import run
    from fem_rd.commands.steady import steady
    from fem_rd.commands.sweep import sweep
    from fem_rd.commands.verify import verify
    from fem_rd.commands.view import view
    from fem_rd.observe.result import Result
    from fem_rd.observe.result import open_result as open
    from fem_rd.scenario.scenario import Scenario, load
    from fem_rd.scenario.schema import schema

# Each name is imported when first used, so that `fem-rd --help` loads no numerical library.
_HOMES = {
    "Result": "observe.result:Result",
    "Scenario": "scenario.scenario:Scenario",
    "analyse": "commands.analyse:analyse",
    "branch": "commands.branch:branch",
    "check": "commands.check:check",
    "compare": "commands.compare:compare",
    "examples": "commands.catalogue:examples",
    "load": "scenario.scenario:load",
    "models": "commands.catalogue:models",
    "open": "observe.result:open_result",
    "plot": "commands.plot:plot",
    "reproduce": "commands.reproduce:reproduce",
    "run": "commands.run:run",
    "schema": "scenario.schema:schema",
    "steady": "commands.steady:steady",
    "sweep": "commands.sweep:sweep",
    "verify": "commands.verify:verify",
    "view": "commands.view:view",
}

__all__ = [
    "Result",
    "Scenario",
    "ScenarioError",
    "SimulationError",
    "analyse",
    "branch",
    "check",
    "compare",
    "examples",
    "load",
    "models",
    "open",
    "plot",
    "reproduce",
    "run",
    "schema",
    "steady",
    "sweep",
    "verify",
    "view",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("fem-rd")
    if name not in _HOMES:
        raise AttributeError(f"module 'fem_rd' has no attribute '{name}'")
    module, attribute = _HOMES[name].split(":")
    return getattr(import_module(f"fem_rd.{module}"), attribute)


def __dir__() -> list[str]:
    return __all__
