from . import backends, curves
from .core.programs.program import Program
from .counts.posterior import Posterior
from .errors import Error, InfeasibleError, InputError, UnsupportedError
from .explaining.explanation import Explanation
from .generation.registry import list_backends
from .io.edge_list import read_edge_list
from .io.tables import read_table
from .models.bipartite import Bipartite
from .models.coverage import Coverage
from .models.facility import FacilityLocation
from .models.networks.model import Network
from .models.oracle import Oracle
from .models.response import Response
from .models.trials.competitor import Competitor
from .models.trials.model import Trials
from .planning.mix import Mix
from .planning.reading import read_mix
from .problems.handover import save_comparison
from .problems.minimization import minimize_submodular
from .problems.problem import Cover, Problem
from .problems.result import Evaluation, Result, Verification
from .reports.plots import plot_frontier
from .rules.flights import Flights
from .rules.floor import Floor
from .rules.linear import Linear
from .rules.objectives import CVaR
from .search.backend import Backend, Proposal
from .search.task import Task
from .sets.adversaries.submodular import Minimum
from .sets.base import UncertaintySet, WorstCase
from .sets.box import Box
from .sets.correlated import Correlated
from .sets.demand import Demand
from .sets.dnorm import DNorm
from .sets.ellipsoid import Ellipsoid
from .sets.finite import Finite
from .sets.hyperparametric import Hyperparametric
from .sets.outages import Outages
from .sets.separable import Separable

__version__: str

__all__ = [
    "Backend",
    "Bipartite",
    "Box",
    "CVaR",
    "Competitor",
    "Correlated",
    "Cover",
    "Coverage",
    "DNorm",
    "Demand",
    "Ellipsoid",
    "Error",
    "Evaluation",
    "Explanation",
    "FacilityLocation",
    "Finite",
    "Flights",
    "Floor",
    "Hyperparametric",
    "InfeasibleError",
    "InputError",
    "Linear",
    "Minimum",
    "Mix",
    "Network",
    "Oracle",
    "Outages",
    "Posterior",
    "Problem",
    "Program",
    "Proposal",
    "Response",
    "Result",
    "Separable",
    "Task",
    "Trials",
    "UncertaintySet",
    "UnsupportedError",
    "Verification",
    "WorstCase",
    "backends",
    "curves",
    "list_backends",
    "minimize_submodular",
    "plot_frontier",
    "read_edge_list",
    "read_mix",
    "read_table",
    "save_comparison",
]
