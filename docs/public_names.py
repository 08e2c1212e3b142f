"""What the API reference shows, and so what must document its parameters."""

import functools
import inspect
from types import ModuleType

import fishbayes as fb

# Members that only the package's own analyses use. Their docstrings are for whoever adds a model.
FOR_MODEL_AUTHORS = {
    "biomass_indices",
    *("build_graph", "dynamics", "evaluate", "expected_indices", "fit_notes", "fitted_parts"),
    *("for_arviz", "from_graph", "from_spec", "from_stored", "inherit", "migrate", "replicating"),
    *("require_no_additions", "require_repeatable", "require_within", "sample_part", "to_graph"),
    *("to_stored", "trajectories", "warn_if_unconverged", "with_observations", "without_code"),
    *("beliefs", "default_grid", "heavy_tailed_indices", "joins_series", "labels", "submodels"),
    *("stock_quantity", "starting_values", "completed", "estimate", "last_state"),
    *("default_sampling", "populations", "records", "Model.sample"),
}


def packages():
    """``fishbayes`` and the packages that it exports."""
    members = (getattr(fb, name) for name in fb.__all__)
    return [fb, *(member for member in members if isinstance(member, ModuleType))]


def exports(package):
    """A package's functions, classes and constants by name, less any that ``fishbayes`` has too."""
    members = {name: getattr(package, name) for name in package.__all__}
    return {
        name: member
        for name, member in members.items()
        if not isinstance(member, ModuleType)
        and (package is fb or member is not getattr(fb, name, None))
    }


def methods(cls):
    """The methods that a user calls, by name, with those that the class inherits from ours."""
    return {
        name: method
        for name, method in inspect.getmembers(cls, inspect.isroutine)
        if callable(method)
        and not name.startswith("_")
        and (getattr(method, "__module__", None) or "").startswith("fishbayes")
        and not {name, method.__qualname__} & FOR_MODEL_AUTHORS
    }


def properties(cls):
    """The names of the class's documented properties."""
    return [
        name
        for name, member in inspect.getmembers(cls)
        if not name.startswith("_")
        and name not in FOR_MODEL_AUTHORS
        and isinstance(member, property | functools.cached_property)
        and inspect.getdoc(member)
        and _defined_here(cls, name)
    ]


def _defined_here(cls, name):
    owner = next(base for base in cls.__mro__ if name in vars(base))
    return owner.__module__.startswith("fishbayes")
