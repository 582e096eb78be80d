"""How the steps that open a crew are retried, and run side by side."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import TypeVar

from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.base import RadioLost

_Result = TypeVar("_Result")

RETRIES = 2


async def persist(
    step: Callable[[], Awaitable[_Result]], mend: Callable[[], Awaitable[object]] | None = None
) -> _Result:
    """A passing fault ends no run, even one that is only beginning."""
    for _ in range(RETRIES):
        with suppress(RadioLost):
            return await step()
        if mend is not None:
            with suppress(RadioLost):
                await mend()
    return await step()


async def all_of(jobs: Iterable[Awaitable[None]]) -> None:
    """Let every job finish, then report all that failed."""
    errors = [e for e in await asyncio.gather(*jobs, return_exceptions=True) if e is not None]
    for error in errors:
        if not isinstance(error, InputError | RunError):
            raise error
    if errors:
        kind = InputError if any(isinstance(e, InputError) for e in errors) else RunError
        raise errors[0] if len(errors) == 1 else kind("\n".join(map(str, errors)))
