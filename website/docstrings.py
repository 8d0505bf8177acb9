"""Gives the reference the docstrings that `help` shows, to which `documented` adds the settings."""

import inspect

import griffe

EMPTY = "\nParameters\n----------\n\n"  # where all of a function's settings are among the others


class WithSettings(griffe.Extension):
    def on_function(self, *, func: griffe.Function, **_: object) -> None:
        if func.docstring and any(str(each.value) == "documented" for each in func.decorators):
            whole = inspect.getdoc(griffe.dynamic_import(func.path)) or ""
            func.docstring.value = whole.replace(EMPTY, "\n")
