"""Finding a policy by name: ours, an installed plug-in, or `module:Class`."""

from collections.abc import Callable, Collection
from importlib import import_module

from edgebasin.planning import algorithms, plugins
from edgebasin.planning.plugin_names import split_parameters
from edgebasin.support.errors import EdgebasinError

PolicyChoice = str | Callable[..., object]  # a name, or what makes a policy, such as its class

DEFAULT_POLICY = "priced"
HINDSIGHT = "hindsight"  # knows the future, so only the simulator has it
BUILT_IN = {"priced": "Priced", "greedy": "Greedy"}  # each in the module of its name
POLICY = plugins.Kind(
    "policy", "edgebasin.policies", "class", ("seed", "time_limit"), takes_scenario=False
)


def load_policy(choice: PolicyChoice, also: Collection[str] = ()) -> plugins.Plugin:
    """Import a policy's class, without making one or checking its parameters.

    `also` has the other names that the caller takes, for the message about an unknown one.
    """
    if not isinstance(choice, str):
        if not callable(choice):
            raise EdgebasinError(
                f"a policy is a name or a class, not an instance of {type(choice).__name__}:"
                " it is made afresh for each run. Give it parameters with functools.partial"
            )
        return plugins.Plugin(algorithms.algorithm_name(choice), choice, kind=POLICY)
    name, parameters = split_parameters(choice, POLICY.noun)
    if name == HINDSIGHT:
        raise EdgebasinError(
            f"{HINDSIGHT} takes no parameters"
            if parameters
            else f"{HINDSIGHT} needs to know the future, so only `edgebasin simulate` can run it"
        )
    if name in algorithms.BUILT_IN:
        raise EdgebasinError(
            f"{name!r} is an algorithm. The policy that admits whatever it can place is"
            f" greedy,algorithm={name}"
        )
    if name.endswith(".py"):
        raise EdgebasinError(f"policy {name!r}: name its class too, as {name}:CLASS")
    if name not in BUILT_IN:
        return plugins.load(choice, [*BUILT_IN, *also], POLICY)
    made = getattr(import_module(f"{__package__}.{name}"), BUILT_IN[name])
    return plugins.Plugin(choice, made, parameters, kind=POLICY)


def check_policy(choice: PolicyChoice, also: Collection[str] = ()) -> plugins.Plugin:
    """Load an online policy. Raises EdgebasinError unless it is one, with the right parameters."""
    from edgebasin.online.policy import Policy

    plugin = load_policy(choice, also)
    made = plugin.function
    if isinstance(made, type) and getattr(made, "arrive", Policy.arrive) is Policy.arrive:
        raise EdgebasinError(f"policy {plugin.name!r} has no method arrive(self, arrival)")
    if plugin.own_parameters()[:1] == ["scenario"]:
        raise EdgebasinError(
            f"policy {plugin.name!r} takes a scenario, as an algorithm does. To admit whatever an"
            " algorithm can place, use the policy greedy with it"
        )
    if plugin.own_parameters()[:1] == ["arrival"]:
        raise EdgebasinError(
            f"policy {plugin.name!r} takes an arrival. Make it the method arrive(self, arrival)"
            " of a class, and name the class"
        )
    plugin.check_parameters()
    if getattr(made, "__module__", "").startswith(f"{__package__}."):
        with plugin.running():
            made(**plugin.parameters)  # ours check their values, and are cheap to make
    return plugin
