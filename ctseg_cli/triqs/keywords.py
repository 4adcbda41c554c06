"""The keywords of `solve`: those that count, those that only tune TRIQS, and those that ask for what ctseg lacks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from fnmatch import fnmatchcase
from numbers import Integral, Real
from typing import Any

from ..errors import InputError

TUNING = (
    *("n_warmup_cycles", "move_*", "use_norm_as_weight", "use_trace_estimator", "proposal_prob", "random_name"),
    *("partition_method", "quantum_numbers", "performance_analysis", "det_*", "nfft_buf_sizes", "histogram_max_order"),
    *("perform_tail_fit", "fit_*", "measure_O_tau_min_ins", "measure_G2_n_*", "measure_G2_block*"),
    *("measure_G2_iwll_nfft_buf_size", "visualize_config", "initial_configuration", "dlr_*", "analytic_hf"),
)
ALWAYS = (
    *("measure_G_tau", "measure_G_l", "measure_F_tau", "measure_nn_tau", "measure_nn_static", "measure_densities"),
    *("measure_state_hist", "measure_average_sign", "perform_post_proc", "measure_g_tau", "measure_g_l"),
)
"""These results are there whatever the keyword says."""

DEFAULT_SEED = 34788


@dataclass(frozen=True)
class Keywords:
    """Those of either class that count."""

    h_int: Any
    h_loc0: Any = None
    n_cycles: float | None = None
    length_cycle: float = 50
    max_time: float = -1
    precision: float | None = None
    random_seed: int = DEFAULT_SEED
    threads: int | None = None
    symmetrize: bool = True
    verbosity: int = 1
    off_diag_threshold: float = 0.0
    imag_threshold: float = 1e-13
    loc_n_min: int = 0
    loc_n_max: float = math.inf
    measure_density_matrix: bool = False
    measure_pert_order: bool = False
    measure_O_tau: Any = None
    measure_Sperp_tau: bool = False
    n_tau_G: int = 0
    n_tau_chi2: int = 0

    @classmethod
    def of(cls, given: Mapping[str, Any], flavors: int) -> tuple["Keywords", list[str]]:
        """And the names of those that only tune TRIQS. A keyword that is None is not given."""
        given = {name: value for name, value in given.items() if value is not None}
        known = [field.name for field in fields(cls)]
        tuning = [name for name in given if any(fnmatchcase(name, pattern) for pattern in TUNING)]
        for name in (name for name in given if name not in (*known, *tuning, *ALWAYS)):
            if not name.startswith("measure_"):
                close = get_close_matches(name, [*known, *TUNING], 1)
                raise InputError(
                    f"solve: ctseg does not know {name}. " + (f"Is it {close[0]}?" if close else "Remove it.")
                )
            if given[name]:
                raise InputError(
                    f"solve: ctseg cannot serve {name}. Remove it. Vertices are measured from a deck, with [measure] "
                    "three_leg and four_leg."
                )
        if "h_int" not in given:
            raise InputError("solve needs h_int, the interaction as an Operator.")
        if given.get("n_cycles") == 0:  # such a script wants the atom or Δ alone
            given["n_cycles"] = 1
        found = cls(**{name: given[name] for name in known if name in given})
        found._check(flavors)
        return found, tuning

    def _check(self, flavors: int) -> None:
        for name in ("n_cycles", "length_cycle", "precision", "threads"):
            if (value := getattr(self, name)) is not None and not (isinstance(value, Real) and 0 < float(value) < 1e18):
                raise InputError(f"solve: {name} = {value!r} must be a positive number.")
        for name in ("n_tau_G", "n_tau_chi2"):
            if (value := getattr(self, name)) and not (isinstance(value, Integral) and 2 <= int(value) <= 10**7):
                raise InputError(f"solve: {name} = {value!r} must be a whole number from 2 up, or 0 for the input's.")
        if not (self.n_cycles or self.precision or self.max_time > 0):
            raise InputError("solve needs to know when to stop: give n_cycles, max_time or precision.")
        for name in ("loc_n_min",) * (self.loc_n_min > 0) + ("loc_n_max",) * (self.loc_n_max < flavors):
            raise InputError(
                f"solve: {name} = {getattr(self, name)} would leave out states of the atom, which ctseg cannot do. "
                "Remove it: all states then count."
            )
