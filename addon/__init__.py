"""All that knows Blender's data.

`from ..addon import views` loads nothing until `views` is first used, so enabling the add-on
imports neither numpy nor the core. `from ..addon.views import …` loads it at once.
"""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING, Any


class _Deferred(ModuleType):
    def __getattribute__(self, name: str) -> Any:
        return getattr(import_module(super().__getattribute__("__name__")), name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(import_module(self.__name__), name, value)


if not TYPE_CHECKING:  # or a misspelt module would pass

    def __getattr__(name: str) -> ModuleType:
        if name.startswith("_") or find_spec(f"{__name__}.{name}") is None:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        return _Deferred(f"{__name__}.{name}")
