"""Every policy's throughput in the paper's ideal model, from a model file."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.inputs.documents import load_document
from sdrrelay.inputs.parsing.overrides import Overrides
from sdrrelay.inputs.parsing.tree import shorten
from sdrrelay.paper.ideal.model import IdealModel, line_gains
from sdrrelay.paper.ideal.throughput import PAPER_READINGS, POLICIES, throughputs
from sdrrelay.paper.model_file import ModelFile
from sdrrelay.results.stored import FORMAT_VERSION, Content
from sdrrelay.units import from_db


def _policy_names(policies: str | Iterable[str] | None) -> list[str]:
    if policies is None:
        return list(POLICIES)
    words = policies.split(",") if isinstance(policies, str) else policies
    names = list(dict.fromkeys(name for word in words if (name := str(word).strip())))
    unknown = [repr(shorten(name)) for name in names if name not in POLICIES]
    if unknown or not names:
        cause = f"no policy is called {' or '.join(unknown)}" if unknown else "no policy is named"
        raise InputError(f"{cause}; the ideal model has {', '.join(POLICIES)}")
    return names


def _warnings(settings: ModelFile) -> Iterator[str]:
    steps = np.diff(settings.positions)
    if steps.min() < 0.0 < steps.max():
        yield "positions are not in order; the route doubles back to visit them as listed"
    for node, busy in enumerate(settings.busy_per_node):
        if busy == 1.0:
            yield f"node {node} is always busy, and no hop may pass a busy node, so nothing arrives"
            break


def evaluate(
    model: Path | str | Mapping[str, object],
    policies: str | Iterable[str] | None = None,
    overrides: Overrides = (),
) -> Content:
    """Compute throughputs in bit/s/Hz; the result is what `sdrrelay evaluate --json` prints.

    `model` is a model file, or a mapping with the same keys. `policies` picks some by name, and
    `overrides` are `key=value` strings or a mapping. `throughput` in the result maps each policy
    to its throughput under slow fading, where a fade lasts for many packets.

    If `paper` is among the policies, the result has two more figures for it. `paper_section_min` is
    the paper's own objective, which can overstate what arrives, and `paper_fast_fading` assumes a
    new fade for every frame. Raises `InputError` if the model or a name is wrong.

    >>> link = {"positions": [0, 1], "path_loss_exponent": 2, "busy_probability": 0, "budget_db": 0}
    >>> round(evaluate(link, "direct")["throughput"]["direct"], 3)
    0.86
    """
    settings, names = load_document(model, ModelFile, overrides), _policy_names(policies)
    readings = PAPER_READINGS if "paper" in names else ()
    ideal = IdealModel(
        line_gains(settings.positions, settings.path_loss_exponent),
        np.array(settings.busy_per_node),
        from_db(settings.budget_db),
    )
    (figures,) = throughputs([ideal], [*names, *readings])
    return {
        "format_version": FORMAT_VERSION,
        "backend": "ideal",
        "unit": "bit/s/Hz",
        "model": settings.model_dump(mode="json"),
        "throughput": {name: figures[name] for name in names},
        **{name: figures[name] for name in readings},
        "warnings": list(_warnings(settings)),
    }
