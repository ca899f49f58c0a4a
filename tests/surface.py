"""The public names, arguments and flags of the installed phqueue, as plain data."""

import inspect

import typer.main

import phqueue as pq
from phqueue.cli.commands import app


def arguments(function):
    """Each argument's name, whether it can be given by position, and whether it must be given."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception class
        return []
    named = [one for one in parameters if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)]
    return [[one.name, one.kind != one.KEYWORD_ONLY, one.default is one.empty] for one in named]


def functions():
    return {name: arguments(getattr(pq, name)) for name in pq.__all__}


def commands():
    """For each command, each flag or positional argument with whether it takes a value and whether it is required."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        found[name] = {
            flag: [not getattr(option, "is_flag", False), option.required]
            for option in command.params
            for flag in option.opts
        }
    return found
