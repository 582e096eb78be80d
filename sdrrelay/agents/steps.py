"""Helpers that retry the steps of opening radios, and run those steps concurrently."""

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
    """Run `step`, and retry it after `RadioLost`, calling `mend` before each retry."""
    for _ in range(RETRIES):
        with suppress(RadioLost):
            return await step()
        if mend is not None:
            with suppress(RadioLost):
                await mend()
    return await step()


async def all_of(jobs: Iterable[Awaitable[None]]) -> None:
    """Run the jobs concurrently. When all have finished, raise one error for all that failed."""
    errors = [e for e in await asyncio.gather(*jobs, return_exceptions=True) if e is not None]
    for error in errors:
        if not isinstance(error, InputError | RunError):
            raise error
    if errors:
        kind = InputError if any(isinstance(e, InputError) for e in errors) else RunError
        raise errors[0] if len(errors) == 1 else kind("\n".join(map(str, errors)))
