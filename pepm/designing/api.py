"""`pepm.design`, and its result."""

from collections.abc import Mapping
from typing import Any

from pepm.api.result import Result, warned
from pepm.api.solving import Structure, settings_of, source_of
from pepm.designing.problem import read_design
from pepm.designing.run import run_design
from pepm.parallel.communicator import Communicator
from pepm.parallel.launch import abort_on_failure


class Design(Result):
    """The `Result` of the structure that `design` found, with its variables.

    `converged` is false if a target is missed. A stored one has all this in `analysis["design"]`.
    """

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:g}" for name, value in self.variables.items())
        return f"<Design with {values}{'' if self.converged else ', NOT CONVERGED'}>"

    @property
    def variables(self) -> dict[str, float]:
        """The value of each variable."""
        return self.analysis["design"]["variables"]

    @property
    def reached(self) -> dict[str, float | None]:
        """What this structure gives for each target, in that target's own unit."""
        return self.analysis["design"]["reached"]

    @property
    def sensitivities(self) -> dict[str, dict[str, float | None]]:
        """The derivative of each target by each variable, as `[target][variable]`."""
        return self.analysis["design"]["sensitivities"]


def design(
    structure: Structure,
    variables: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    *,
    comm: Any = None,
    **keys: Any,
) -> Design:
    """Find the thicknesses, compositions or other values that meet some targets.

    Args:
        structure: As in `solve`, with each variable's name in braces: "(GaAs){n}(AlAs)20".
        variables: The lower and the upper bound of each. A name may also be an input key, such as
            "field_kv_per_cm".
        targets: The value of each: "gap_ev", "cutoff_um", "net_strain", or a transition between
            subbands such as "e1_h1_um" or "e2_e1_ev". Leave both out for an input with `[design]`.
        comm: An mpi4py communicator, all of whose ranks must make this call.
        **keys: Any other input key, as in `solve`.

    Returns:
        A `Design`, which is the `Result` of the best structure.

    Raises:
        InputError: If the input is wrong, at the start or anywhere within the bounds.

    Warns:
        PepmWarning: If a target cannot be reached. The warning says what can be.

    Example:
        >>> found = pepm.design("Al{x}Ga{1-x}As", {"x": (0.05, 0.4)}, {"gap_ev": 1.8})
        >>> round(found.variables["x"], 2)
        0.19
    """
    group = Communicator(comm)
    with abort_on_failure(group, errors_are_shared=True):
        keys |= {"design.variables": variables, "design.targets": targets}
        settings = settings_of(keys.pop("kpoints", None), keys)
        problem = group.on_root(lambda: read_design(source_of(structure), settings))
        records = run_design(problem, group, lambda _: None)
    return warned(Design(records, group), group)
