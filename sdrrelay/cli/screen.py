"""A rich console that escapes control characters in the text, but still sends its colours."""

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
        """Escape a string before rich measures its width, so that tables stay aligned."""
        return super().render_str(visible(text), **style)

    def render(self, *arguments: Any, **keywords: Any) -> Iterable[Segment]:
        for part in super().render(*arguments, **keywords):
            yield part if part.control else Segment(visible(part.text), part.style)

    def push_render_hook(self, hook: RenderHook) -> None:
        """A live display redirects `print` to a proxy, which must escape control characters too."""
        super().push_render_hook(hook)
        for name in ("stdout", "stderr"):
            if isinstance(proxy := getattr(sys, name), FileProxy):
                setattr(sys, name, VisibleStream(proxy))
