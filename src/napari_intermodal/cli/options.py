"""A job's options, which come from its fields and from its methods' settings; and a job from their values."""

import dataclasses
import inspect
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..runtime.errors import require_choice
from ..runtime.settings import Parameter, Settings
from .jobs import Job


def parameters_of(kind: type[Job]) -> list[inspect.Parameter]:
    """Every argument and option of a job, as typer reads them from a signature."""
    own = [each for each in inspect.signature(kind).parameters.values() if each.name != "settings"]
    if not kind.methods:
        return own
    names = dict.fromkeys(name for settings in kind.methods.values() for name in settings.presets)
    help = f"Settings from a TOML file, or by name: {', '.join(names)}. Options override them."
    return [*own, _keyword("preset", str | None, Option(help=help, metavar="FILE")), *_settings(kind.methods)]


def with_parameters(function: Callable[..., Any], parameters: list[inspect.Parameter]) -> Callable[..., Any]:
    """Make typer see these parameters on a function that takes ``**values``."""
    function.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    function.__annotations__ = {each.name: each.annotation for each in parameters}
    return function


def job_from(kind: type[Job], values: Mapping[str, Any]) -> Job:
    """A job with absolute paths and checked settings, from the values of its options."""
    own = {field.name for field in dataclasses.fields(kind)}
    job = kind(**{name: _absolute(value) for name, value in values.items() if name in own})
    if not kind.methods:
        return job
    require_choice("method", values["method"], kind.methods)
    changes = {name: _typed(value) for name, value in values.items() if name not in own and value is not None}
    changes.pop("preset", None)
    preset = values["preset"]
    settings = job.resolved(preset).replace(**changes) if preset else job.resolved(changes)
    return dataclasses.replace(job, settings=settings)


def _settings(methods: Mapping[str, type[Settings]]) -> Iterator[inspect.Parameter]:
    """An option for each setting. Methods may use one name in different senses."""
    senses: dict[str, dict[Parameter, list[str]]] = defaultdict(lambda: defaultdict(list))
    for method, settings in methods.items():
        for parameter in settings.parameters():
            senses[parameter.name][parameter].append(method)
    for name, uses in senses.items():
        users = [method for each in uses.values() for method in each]
        panel = "Settings" if len(users) == len(methods) else f"Settings of --method {' and '.join(users)}"
        help = "\n\n".join(
            (f"{', '.join(each)}: " if len(uses) > 1 else "") + _described(parameter)
            for parameter, each in uses.items()
        )
        first = next(iter(uses))
        option = Option(
            help=help,
            metavar=None if first.type is bool else "NAME" if first.choices else "NUMBER",
            show_default=False,
            rich_help_panel=panel,
        )
        yield _keyword(name, bool | None if first.type is bool else str | None, option)


def _described(parameter: Parameter) -> str:
    default = "auto" if parameter.default is None else parameter.default
    if parameter.type is bool:
        return f"{parameter.help} Default: { {True: 'on', False: 'off'}.get(parameter.default, default) }."
    return f"{parameter.help} Takes {parameter.allowed}. Default: {default}."


def _keyword(name: str, kind: Any, option: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


def _typed(value: Any) -> Any:
    """Text as a number if it is one; the settings judge it."""
    for number in (int, float) if isinstance(value, str) else ():
        with suppress(ValueError):
            return number(value)
    return value


def _absolute(value: Any) -> Any:
    if isinstance(value, list):
        return [_absolute(each) for each in value]
    if not isinstance(value, Path):
        return value
    # Links are kept, since their names choose the format and name the results.
    path = Path(os.path.expanduser(value)).absolute()  # noqa: PTH111  # pathlib's raises for "~$lock"
    return path.parent.resolve() / path.name
