"""A rich console whose own colours are the only escape codes that it sends."""

import sys
from collections.abc import Iterable
from typing import Any

from rich.console import Console, RenderHook
from rich.file_proxy import FileProxy
from rich.segment import Segment
from rich.text import Text

from sdrrelay.output.streams import VisibleStream, visible


class Screen(Console):
    def __init__(self, *, stderr: bool = False) -> None:
        file: Any = sys.stderr if stderr else sys.stdout
        while isinstance(file, VisibleStream | FileProxy):
            file = file.rich_proxied_file
        super().__init__(file=file, markup=False, highlight=False, emoji=False)

    def render_str(self, text: str, **style: Any) -> Text:
        """Strings are changed before they are measured, so that tables stay aligned."""
        return super().render_str(visible(text), **style)

    def render(self, *arguments: Any, **keywords: Any) -> Iterable[Segment]:
        for part in super().render(*arguments, **keywords):
            yield part if part.control else Segment(visible(part.text), part.style)

    def push_render_hook(self, hook: RenderHook) -> None:
        """A live display has just redirected `print` to a proxy, which would obey escape codes."""
        super().push_render_hook(hook)
        for name in ("stdout", "stderr"):
            if isinstance(proxy := getattr(sys, name), FileProxy):
                setattr(sys, name, VisibleStream(proxy))
