"""Lower bounds as the library returns them."""

from dataclasses import dataclass, field

from qbasis.alp.constraints import Validity
from qbasis.basis.linear import Approximation


@dataclass(frozen=True)
class Bound:
    """No policy has an average cost below `bound`: for certain if `proved`, and as far as a wide search
    can tell if `checked`. `h` is the differential cost that shows it, a combination of the named `functions`.
    If the bound is that of an easier problem, and so holds all the more, `relaxation` says which.
    """

    bound: float
    validity: Validity
    functions: tuple[str, ...]
    h: Approximation = field(repr=False)
    relaxation: str = field(default="", kw_only=True)


@dataclass(frozen=True)
class Selection(Bound):
    """`functions` are those added, in order. `bounds[k]` was reached with k of them, after `seconds[k]` of
    CPU time. `stopped` says what ran out: `steps`, `time`, `progress` or `candidates`. It is `enough` if that
    bound was reached, and `interrupted` after Ctrl-C.
    """

    bounds: tuple[float, ...] = field(repr=False)
    seconds: tuple[float, ...] = field(repr=False)
    stopped: str
