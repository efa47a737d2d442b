"""Plans entanglement-swapping trees for a quantum network, and runs them.

Most programs take three steps. `load` reads a scenario, which is a network with its demands. `plan`
chooses swapping trees for those demands. `simulate` runs the trees and measures what they deliver.
`budget`, `needs`, `place` and `sweep` answer larger questions by repeating those steps.

Names are imported on first use, so that a process pays only for what it needs.

Examples:
    >>> import swaptree
    >>> scenario = swaptree.load("examples/long-chain.yaml")
    >>> plan = swaptree.plan(scenario)
    >>> run = swaptree.simulate(scenario, pairs=100, plan=plan)
    >>> run.pairs
    100
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from swaptree._errors import InputError, PluginError, SwaptreeError
    from swaptree._jit import jit
    from swaptree._model.objectives import Objective, Score, still_wanted
    from swaptree._model.physics import DiagonalPhysics, Physics, PurifyingPhysics
    from swaptree._model.qkd import Qkd
    from swaptree._model.records import Demand, Event, Hardware, Limits, Link, Node, Noise
    from swaptree._model.tree import Tree
    from swaptree._network.network import Arrays, Network
    from swaptree._notes import Note
    from swaptree._planning.iteration import iterate
    from swaptree._planning.planner import plan
    from swaptree._planning.plans import Plan, PlannedDemand, Residual
    from swaptree._planning.saved import load_plan
    from swaptree._plugins.hooks import (
        Algorithm,
        Backend,
        Option,
        Reader,
        Reading,
        Solution,
        hookimpl,
    )
    from swaptree._progress import report_progress
    from swaptree._protocols.rules import DesignChoices
    from swaptree._protocols.table import design_choices
    from swaptree._reading.documents import parse_document
    from swaptree._reading.graphs import read_graph
    from swaptree._reading.size_limits import check_size
    from swaptree._running.results import DemandResult, Replan, Run, TreeResult
    from swaptree._running.simulation import simulate
    from swaptree._scenario.loading import load
    from swaptree._scenario.scenario import Scenario
    from swaptree._studies.answers import Choice, Confirmed, Needs, Placement
    from swaptree._studies.budget import Budget, DemandBudget, Imperfection, budget
    from swaptree._studies.needs import needs
    from swaptree._studies.placement import place
    from swaptree._sweeping.entry import sweep

# For each private module, the public names that it defines.
_HOMES = {
    "_model.objectives": "Objective Score still_wanted",
    "_studies.answers": "Choice Confirmed Needs Placement",
    "_studies.needs": "needs",
    "_studies.placement": "place",
    "_studies.budget": "Budget DemandBudget Imperfection budget",
    "_errors": "InputError PluginError SwaptreeError",
    "_jit": "jit",
    "_notes": "Note",
    "_network.network": "Arrays Network",
    "_model.records": "Demand Event Hardware Limits Link Node Noise",
    "_model.physics": "DiagonalPhysics Physics PurifyingPhysics",
    "_model.qkd": "Qkd",
    "_progress": "report_progress",
    "_protocols.rules": "DesignChoices",
    "_protocols.table": "design_choices",
    "_model.tree": "Tree",
    "_planning.iteration": "iterate",
    "_planning.planner": "plan",
    "_planning.plans": "Plan PlannedDemand Residual",
    "_planning.saved": "load_plan",
    "_plugins.hooks": "Algorithm Backend Option Reader Reading Solution hookimpl",
    "_running.results": "DemandResult Replan Run TreeResult",
    "_running.simulation": "simulate",
    "_reading.size_limits": "check_size",
    "_reading.documents": "parse_document",
    "_reading.graphs": "read_graph",
    "_scenario.loading": "load",
    "_scenario.scenario": "Scenario",
    "_sweeping.entry": "sweep",
}

__all__ = [
    "Algorithm",
    "Arrays",
    "Backend",
    "Budget",
    "Choice",
    "Confirmed",
    "Demand",
    "DemandBudget",
    "DemandResult",
    "DesignChoices",
    "DiagonalPhysics",
    "Event",
    "Hardware",
    "Imperfection",
    "InputError",
    "Limits",
    "Link",
    "Needs",
    "Network",
    "Node",
    "Noise",
    "Note",
    "Objective",
    "Option",
    "Physics",
    "Placement",
    "Plan",
    "PlannedDemand",
    "PluginError",
    "PurifyingPhysics",
    "Qkd",
    "Reader",
    "Reading",
    "Replan",
    "Residual",
    "Run",
    "Scenario",
    "Score",
    "Solution",
    "SwaptreeError",
    "Tree",
    "TreeResult",
    "budget",
    "check_size",
    "design_choices",
    "hookimpl",
    "iterate",
    "jit",
    "load",
    "load_plan",
    "needs",
    "parse_document",
    "place",
    "plan",
    "read_graph",
    "report_progress",
    "simulate",
    "still_wanted",
    "sweep",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import a public name from its private module, and keep it for the next use."""
        for home, names in _HOMES.items():
            if name in names.split():
                value = getattr(importlib.import_module(f"swaptree.{home}"), name)
                globals()[name] = value
                return value
        raise AttributeError(f"module 'swaptree' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
