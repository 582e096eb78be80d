"""Shares the power budget between the two directions of traffic.

Both draw on one energy account, but each has a power level of its own, because a level that suits
strong links can be too low for weak ones. A direction with cheap bursts could still take all the
credit before the other had saved up for a single burst. So while a direction is held back, it gains
a *claim* on as much energy as the other spends. The other direction cannot spend that energy, and
the claim raises its owner's level until it sends. A direction that is able to send claims nothing,
so a light load leaves nearly all of the budget to the other.
"""

from collections.abc import Sequence

from sdrrelay.engine.budget import Allowance, EnergyAccount
from sdrrelay.network.messages import Effort, Work
from sdrrelay.network.sharing import Claim
from sdrrelay.traffic.direction import Direction

_LEAST_SHARE = 0.25
"""The integral term of a direction's controller is frozen if the direction spends less than this
share of a round's energy and is not held back. The other direction then determines the credit, so
the term would only drift."""


class Purse:
    def __init__(self, accounts: Sequence[EnergyAccount]) -> None:
        """`accounts` are by direction. Each has the whole budget, and is charged for both."""
        self._accounts, self._claim = accounts, Claim()

    @property
    def spent_mj(self) -> float:
        return self._accounts[0].spent_mj

    def level_db(self, direction: Direction) -> float:
        return self._accounts[direction].level_db

    def part(self, count: int) -> tuple[Allowance, Claim]:
        """One of `count` equal parts of the account and of the claim, for one token."""
        return self._accounts[0].allowance(count), Claim(self._claim.reverse_mj / count)

    def spend(self, energy_mj: float) -> None:
        for account in self._accounts:
            account.spend(energy_mj)

    def update(self, now_s: float, works: Sequence[Work], parts: int, idle_s: float) -> None:
        """Set the claim and the levels after a round. `parts` is the number of its tokens."""
        accounts = self._accounts
        efforts = [_total([work.efforts[d] for work in works]) for d in range(len(accounts))]
        if len(accounts) > 1:
            self._claim = self._next_claim(now_s, efforts, parts)
        least_mj = _LEAST_SHARE * sum([effort.spent_mj for effort in efforts])
        for direction, account, effort in zip(Direction, accounts, efforts, strict=False):
            account.starved(effort.starved_s)
            in_demand = _is_held_back(effort) or (effort.in_demand and effort.spent_mj >= least_mj)
            account.update(now_s, in_demand, idle_s, self._claim.against_mj(direction))

    def _next_claim(self, now_s: float, efforts: Sequence[Effort], parts: int) -> Claim:
        """A direction's spending uses up its own claim, and adds to that of a held-back one."""
        account, claim_mj = self._accounts[0], self._claim.reverse_mj
        horizon_mj = account.budget_mw * account.horizon_s(now_s)

        def limit_mj(effort: Effort) -> float:
            """How far a claim may grow. Without a limit, a dead link would take half for ever."""
            return horizon_mj + parts * effort.needed_mj if _is_held_back(effort) else 0.0

        forward, reverse = efforts
        change_mj = 0.0
        if claim_mj < 0 or _is_held_back(reverse):
            change_mj += forward.spent_mj
        if claim_mj > 0 or _is_held_back(forward):
            change_mj -= reverse.spent_mj
        lowest_mj, highest_mj = min(claim_mj, -limit_mj(forward)), max(claim_mj, limit_mj(reverse))
        return Claim(min(max(claim_mj + change_mj, lowest_mj), highest_mj))


def _is_held_back(effort: Effort) -> bool:
    return effort.in_demand and (effort.starved_s > 0 or not effort.has_sent)


def _total(efforts: Sequence[Effort]) -> Effort:
    return Effort(
        spent_mj=sum([effort.spent_mj for effort in efforts]),
        starved_s=sum([effort.starved_s for effort in efforts]),
        needed_mj=max([effort.needed_mj for effort in efforts], default=0.0),
        in_demand=any(effort.in_demand for effort in efforts),
        has_sent=any(effort.has_sent for effort in efforts),
    )
