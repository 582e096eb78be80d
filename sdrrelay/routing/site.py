"""The nodes and links from which a route is chosen, and the scenario for any route through them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sdrrelay.errors import InputError
from sdrrelay.inputs.links.table import Indexes, LinkSet, LinkTable, name_key
from sdrrelay.scenario.channel import LinksSection
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.measured_links import measured_losses
from sdrrelay.units import Floats


@dataclass(frozen=True, eq=False)
class Site:
    """A table of measured links, with the user's settings. A node is an index into `names`.

    The nodes come from the table. An entry of `scenario.nodes` only supplies the settings, such as
    the radio's address and position, of the table's node with the same name.
    """

    scenario: Scenario
    section: LinksSection
    table: LinkTable

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The nodes that a route may use. On a physical backend, each must have a radio."""
        if not self.scenario.radio.traits.physical:
            return self.table.nodes
        return tuple(name for name in self.table.nodes if name_key(name) in self._entries)

    def node(self, name: str) -> int:
        spelling = self.table.node(name)
        if spelling not in self.names:
            raise InputError(f"{spelling!r} has no radio; add it to the base scenario's nodes")
        return self.names.index(spelling)

    @cached_property
    def links(self) -> LinkSet:
        return measured_losses(self.scenario, self.section, self.table)

    @cached_property
    def readings(self) -> Indexes:
        """[sender, receiver]: how often the link was measured."""
        return self.links.counts[self._among_names]

    @cached_property
    def losses_db(self) -> Floats:
        """[sender, receiver]: the loss of mean power; infinite where there is no link."""
        missing_db = (
            math.inf if self.section.missing_loss_db is None else self.section.missing_loss_db
        )
        means_db = self.links.mean_losses_db[self._among_names]
        losses_db = np.where(self.readings > 0, means_db, missing_db)
        np.fill_diagonal(losses_db, math.inf)
        return losses_db

    @property
    def _among_names(self) -> tuple[NDArray[np.intp], ...]:
        """The index that picks the rows and columns of `names` from a matrix of all nodes."""
        kept = np.flatnonzero(np.isin(self.table.nodes, self.names))
        return np.ix_(kept, kept)

    @property
    def noise_dbm(self) -> float:
        return self.scenario.radio.symbol_noise_dbm

    def scenario_of(self, route: Sequence[int], settings: Scenario) -> Scenario:
        """`settings` with the route as its nodes.

        A scenario may not mention nodes that it lacks. So each primary user's `heard_by` is cut
        down to the route, a user that is then heard by none is dropped, and so is a change to a
        link with an end outside the route.
        """
        names = [self.names[node] for node in route]
        users = []
        for entry, section in enumerate(settings.primary_users):
            user = section.model_dump()
            if section.heard_by is not None:
                heard_by = self._spell(section.heard_by, f"primary_users.{entry}.heard_by")
                kept = [place for place, name in enumerate(heard_by) if name in names]
                user["heard_by"] = [heard_by[place] for place in kept]
                if isinstance(section.received_dbm, tuple):
                    user["received_dbm"] = [section.received_dbm[place] for place in kept]
            if user["heard_by"] != []:
                users.append(user)
        changes = []
        for entry, change in enumerate(settings.channel.changes):
            link = self._spell(change.link, f"channel.changes.{entry}.link")
            if set(link) <= set(names):
                changes.append(change.model_dump() | {"link": link})
        nodes = [self._entries.get(name_key(name), {}) | {"name": name} for name in names]
        return with_overrides(
            settings, {"nodes": nodes, "primary_users": users, "channel.changes": changes}
        )

    @cached_property
    def _entries(self) -> dict[str, dict[str, object]]:
        """The entries of `scenario.nodes`, by `name_key`."""
        pairs = zip(self.scenario.node_names, self.scenario.nodes, strict=True)
        return {name_key(name): node.model_dump() for name, node in pairs}

    def _spell(self, references: Sequence[str], key: str) -> list[str]:
        """The names as the table spells them. `key` says where they came from, for an error."""
        try:
            return [self.table.node(reference) for reference in references]
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
