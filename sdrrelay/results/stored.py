"""What the models of all stored JSON files share: how they are written, read and versioned.

A model's fields are its file's keys, in the order in which they are stored.
"""

import json
import math
import re
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator

from sdrrelay.errors import InputError
from sdrrelay.files import write_whole

FORMAT_VERSION = 1

Content = dict[str, Any]
"""A result as the public functions return it and `--json` prints it."""


class Stored(BaseModel):
    """A part of a stored file. JSON has no infinity and no NaN, so such a figure becomes None."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, from_attributes=True, protected_namespaces=()
    )

    @field_validator("*", mode="before")
    @classmethod
    def _none_unless_finite(cls, value: object) -> object:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    def content(self) -> Content:
        return self.model_dump(mode="json")


class Versioned(Stored):
    """A whole result, whether it is stored or only returned."""

    format_version: int = FORMAT_VERSION


class StoredFile(Versioned):
    NAME: ClassVar[str]
    """The file's name in a job's folder."""
    ADVICE: ClassVar[str] = ""
    """What the user can do about a missing or damaged file. It is appended to the message."""

    def text(self) -> str:
        """Indented JSON, but with each list of numbers on one line."""
        text = json.dumps(self.content(), indent=1, ensure_ascii=False)
        text = re.sub(r"\[\n[-\d\s.,e+]*\]", lambda found: re.sub(r"\s+", "", found[0]), text)
        return text + "\n"

    def write(self, folder: Path) -> None:
        write_whole(folder / self.NAME, self.text())

    @classmethod
    def read(cls, path: Path) -> Self:
        """`InputError` if the file is missing, damaged, or in a later format."""
        try:
            return cls._parse(path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}{cls.ADVICE}") from None

    @classmethod
    def find(cls, folder: Path) -> Self | None:
        """The folder's file, or None if it is missing or unusable, so that it must be made again.

        A file that merely cannot be read at the moment may be sound, so that raises `OSError`.
        """
        try:
            return cls._parse(folder / cls.NAME)
        except (FileNotFoundError, InputError):
            return None

    @classmethod
    def _parse(cls, path: Path) -> Self:
        try:
            content = json.loads(path.read_bytes())
        except (ValueError, RecursionError):
            raise InputError(f"{path} is damaged{cls.ADVICE}") from None
        latest = cls.model_fields["format_version"].default
        version = content.get("format_version") if isinstance(content, dict) else latest
        if not isinstance(version, int) or version < 1:
            raise InputError(f"{path} is damaged: it has no format_version{cls.ADVICE}")
        if version > latest:
            raise InputError(
                f"{path} has format version {version}, from a newer sdrrelay; upgrade sdrrelay"
            )
        try:
            return cls.model_validate(content, from_attributes=False)
        except ValidationError as error:
            key = ".".join(map(str, error.errors()[0]["loc"])) or "its top level"
            raise InputError(f"{path} is damaged at {key}{cls.ADVICE}") from None
