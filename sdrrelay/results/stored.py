"""What the models of all stored JSON files share: how they are written, read and versioned.

A model's fields are its file's keys, in the order in which they are stored.
"""

import json
import math
import re
from collections.abc import Iterable
from itertools import count, product
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator

from sdrrelay.errors import InputError
from sdrrelay.files import write_whole

FORMAT_VERSION = 1
_SAME_KINDS = {
    *product((int, float), repeat=2),
    *((kind, kind) for kind in (str, bool, type(None))),
}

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
    KEY_SETS: ClassVar[tuple[str, ...]] = ()
    """The keys that have defaults, as one space-separated set for each release that added some.

    A file must have all of the first set, and all or none of each later one. Otherwise the default
    of a lost key would be mistaken for a result.
    """

    def text(self) -> str:
        """Indented JSON, but with each list of numbers on one line."""
        text = json.dumps(self.content(), indent=1, ensure_ascii=False)
        text = re.sub(r"\[\n[-\d\s.,e+]*\]", lambda found: re.sub(r"\s+", "", found[0]), text)
        return text + "\n"

    def erased_key(self) -> str | None:
        """Any key that is null or zero, although other keys show that it had a value."""
        return None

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
        if type(version) is not int or version < 1:
            raise InputError(f"{path} is damaged: it has no format_version{cls.ADVICE}")
        if version > latest:
            raise InputError(
                f"{path} has format version {version}, from a newer sdrrelay; upgrade sdrrelay"
            )
        try:
            file = cls.model_validate(content, from_attributes=False)
        except ValidationError as error:
            key = ".".join(map(str, error.errors()[0]["loc"])) or "its top level"
            raise InputError(f"{path} is damaged at {key}{cls.ADVICE}") from None
        if changed := _changed_kind(content, file.content()):
            raise InputError(f"{path} is damaged at {changed[1:]}{cls.ADVICE}")
        for place, keys in enumerate(map(str.split, cls.KEY_SETS)):
            absent = [key for key in keys if not _holds(content, key)]
            if absent and (place == 0 or absent != keys):
                raise InputError(f"{path} is damaged: it lacks {absent[0]}{cls.ADVICE}")
        if erased := file.erased_key():
            raise InputError(f"{path} is damaged: it has no value for {erased}{cls.ADVICE}")
        return file


def _holds(content: Content, dotted_key: str) -> bool:
    key, _, rest = dotted_key.partition(".")
    return key in content and (not rest or _holds(content[key], rest))


def _changed_kind(stored: object, read: object) -> str:
    """The path, such as `.funnel.sent`, to a value whose type pydantic converted, or else "".

    Pydantic reads `true` or `"1"` as the number 1, but in a stored file they are signs of damage.
    """
    pairs: Iterable[tuple[object, object, object]]
    if isinstance(stored, dict) and isinstance(read, dict):
        pairs = ((key, stored[key], read[key]) for key in stored if key in read)
    elif isinstance(stored, list) and isinstance(read, list):
        pairs = zip(count(), stored, read, strict=False)
    else:
        return "."
    for key, before, after in pairs:
        kinds = type(before), type(after)
        if kinds not in _SAME_KINDS and (rest := _changed_kind(before, after)):
            return f".{key}{rest.rstrip('.')}"
    return ""
