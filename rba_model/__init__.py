"""Robust budget allocation: the plan that does best in the worst case, with proof of how good it
is.

The names in `__all__`, and `rba_model.testing`, are the public interface; all else may change.
"""

from .adversaries.submodular import Minimum
from .backends.protocol import Backend, Proposal, Task
from .backends.registry import list_backends
from .constraints import Linear
from .errors import Error, InfeasibleError, InputError, UnsupportedError
from .explanation import Explanation
from .influence.bipartite import Bipartite
from .influence.competitor import Competitor
from .influence.coverage import Coverage
from .influence.facility import FacilityLocation
from .influence.network import Network
from .influence.oracle import Oracle
from .influence.trials import Trials
from .io.edge_list import read_edge_list
from .io.tables import read_table
from .minimization import minimize_submodular
from .problem import Cover, Problem
from .report.plots import plot_frontier
from .result import Evaluation, Result, Verification
from .uncertainty.box import Box
from .uncertainty.dnorm import DNorm
from .uncertainty.ellipsoid import Ellipsoid
from .uncertainty.finite import Finite
from .uncertainty.hyperparametric import Hyperparametric
from .uncertainty.posterior import Posterior
from .uncertainty.separable import Separable

__version__ = "0.1.0"

__all__ = [
    "Backend",
    "Bipartite",
    "Box",
    "Competitor",
    "Cover",
    "Coverage",
    "DNorm",
    "Ellipsoid",
    "Error",
    "Evaluation",
    "Explanation",
    "FacilityLocation",
    "Finite",
    "Hyperparametric",
    "InfeasibleError",
    "InputError",
    "Linear",
    "Minimum",
    "Network",
    "Oracle",
    "Posterior",
    "Problem",
    "Proposal",
    "Result",
    "Separable",
    "Task",
    "Trials",
    "UnsupportedError",
    "Verification",
    "list_backends",
    "minimize_submodular",
    "plot_frontier",
    "read_edge_list",
    "read_table",
]
