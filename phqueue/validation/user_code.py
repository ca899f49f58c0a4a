"""A user's own function: loading it, calling it, and sending it to a worker."""

import importlib
import importlib.util
import sys
import types
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from phqueue.common.errors import InputError, UnsupportedError
from phqueue.validation import fingerprint


class FunctionError(InputError):
    """A user's function raised an error, or returned something that is not an answer."""


@dataclass
class UserCode:
    name: str
    function: Callable[..., Any]
    folder: str | None = None  # where its own imports are found
    sources: dict[str, str] = field(default_factory=dict)  # digests of the files that it was loaded from

    def identity(self) -> str:
        return fingerprint.digest(self.sources or fingerprint.of_function(self.function))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self.name, self._packed(), self.folder, self.sources)

    def _packed(self) -> bytes:
        """For another process, with the user's own module copied in, since that process may not have it."""
        module = sys.modules.get(getattr(self.function, "__module__", None) or "")
        by_value = [module] if module and fingerprint.is_users(module) else []
        try:
            for one in by_value:
                cloudpickle.register_pickle_by_value(one)
            return cloudpickle.dumps(self.function)
        except Exception as error:  # any error of a foreign __reduce__
            raise InputError(f"{self.name} cannot be sent to a worker ({error}); run with one worker") from None
        finally:
            for one in by_value:
                cloudpickle.unregister_pickle_by_value(one)

    def call(self, *arguments: Any, **keywords: Any) -> Any:
        if self.folder and self.folder not in sys.path:  # for imports inside the function
            sys.path.append(self.folder)
        try:
            return self.function(*arguments, **keywords)
        except (NotImplementedError, UnsupportedError) as error:
            raise UnsupportedError(f"{self.name} does not take this queue: {str(error) or 'not implemented'}") from None
        except (Exception, SystemExit) as error:
            raise FunctionError(f"{self.name} raised {type(error).__name__}: {error}") from error


def _unpacked(name: str, packed: bytes, folder: str | None, sources: dict[str, str]) -> UserCode:
    if folder and folder not in sys.path:
        sys.path.append(folder)
    return UserCode(name, cloudpickle.loads(packed), folder, sources)


def load(text: str, folder: Path) -> UserCode:
    """A file is always read anew, so that an edit counts even within one Python process."""
    where, _, attribute = text.rpartition(":")
    file = where if where.endswith(".py") else where.replace(".", "/") + ".py"
    folder = next((place for place in (folder, Path.cwd()) if (place / file).is_file()), folder)
    path, sources = folder / file, {}
    folder = path.parent if where.endswith(".py") else folder
    imported = fingerprint.neighbours(path, folder)

    def forget() -> None:
        for name in imported:
            parts = name.split(".")
            for length in range(len(parts)):
                sys.modules.pop(".".join(parts[: length + 1]), None)

    sys.path.insert(0, str(folder))
    try:
        forget()
        importlib.invalidate_caches()
        if path.is_file():
            for source in imported.values():  # bytecode is checked by size and whole seconds, which can miss an edit
                with suppress(OSError):
                    Path(importlib.util.cache_from_source(str(source))).unlink()
            module = types.ModuleType(f"phqueue_user_{path.stem}")
            module.__file__, module.__package__ = str(path), "" if where.endswith(".py") else where.rpartition(".")[0]
            imported[module.__name__], sys.modules[module.__name__] = path, module
            sources = {name: fingerprint.file_digest(source) for name, source in imported.items()} | {"": attribute}
            exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
        else:
            module = importlib.import_module(where)
    except (Exception, SystemExit) as error:
        advice = "" if path.is_file() else f"; put {file} in {folder}"
        raise InputError(f"{text!r} cannot be loaded: {type(error).__name__}: {error}{advice}") from None
    finally:
        sys.path.remove(str(folder))
        forget()
    function = getattr(module, attribute, None)
    if not callable(function):
        raise InputError(f"{text!r}: {where} has no function {attribute!r}")
    if sources:  # values that the module read from elsewhere as it loaded
        sources["values"] = fingerprint.of_function(function)
    return UserCode(text, function, str(folder), sources)
