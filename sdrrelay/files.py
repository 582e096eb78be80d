"""Writing a file so that it appears whole or not at all."""

import os
from pathlib import Path


def write_whole(path: Path, text: str) -> None:
    """Replace the file in one step.

    No reader ever sees half of it, and if the disk is full the old file stays. Text that came from
    a file name need not be valid Unicode, and such a letter is stored as `?`.
    """
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_text(text, encoding="utf-8", errors="replace")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
