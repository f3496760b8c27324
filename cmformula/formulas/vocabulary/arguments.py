"""R's rules for matching the arguments of a call with a function's parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from inspect import Parameter, signature

from cmformula.formulas.vocabulary.values import Misuse, Value


def match_arguments(function: Callable[..., Value], keys: Sequence[str]) -> list[str]:
    """The parameter that each argument fills, or "" where it is passed by position.

    Names come first, whole or cut short; the other arguments fill what is left, in order.
    """
    full = signature(function)
    parameters = list(full.parameters.values())[1:]
    open_ended = any(p.kind is Parameter.VAR_POSITIONAL for p in parameters)
    names = [p.name for p in parameters if p.kind is not Parameter.VAR_POSITIONAL]
    matched = [key and _parameter(key, names, shortened=not open_ended) for key in keys]
    if not open_ended:
        free = (p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD)
        unfilled = iter([name for name in free if name not in matched])
        matched = [name or next(unfilled, "") for name in matched]
        if "" in matched:
            raise Misuse(f"Too many arguments without a name. {_listed(names)}")
    check_distinct(matched)
    try:
        full.bind({}, *(n for n in matched if not n), **{n: None for n in matched if n})
    except TypeError as error:
        raise Misuse(f"{str(error).capitalize()}. {_listed(names)}") from None
    return matched


def check_distinct(keys: Sequence[str]) -> None:
    named = [key for key in keys if key]
    if len(set(named)) < len(named):
        raise Misuse("An argument is named twice. Name it once.")


def _parameter(key: str, names: list[str], shortened: bool) -> str:
    wanted = key.replace(".", "_")
    found = [name for name in names if wanted in (name, name.rstrip("_"))]
    if not found and shortened:
        found = [name for name in names if name.startswith(wanted)]
    if len(found) != 1:
        raise Misuse(f"There is no argument {key!r}. {_listed(names)}")
    return found[0]


def _listed(names: list[str]) -> str:
    spelt = ", ".join(name.rstrip("_").replace("_", ".") for name in names)
    return f"The arguments are {spelt}." if names else "Give the arguments without names."
