"""The budget, as the coordinator shares it between the directions.

They draw on one credit, but each has a power level of its own: what is thrifty on strong links can
be inaudible on weak ones. A direction whose bursts are cheap would still take all credit before the
other had saved up for one of its own. So while a direction is held back, it gains a claim on as
much energy as the other spends. The other cannot touch that, and the claim raises its owner's
level until it sends. A direction that is being served claims nothing, so a light load leaves
nearly all of the budget to the other.
"""

from collections.abc import Sequence

from sdrrelay.engine.budget import Allowance, EnergyAccount
from sdrrelay.network.messages import Effort, Work
from sdrrelay.network.sharing import Claim
from sdrrelay.traffic.direction import Direction

_LEAST_SHARE = 0.25
"""A direction that is served with less of the energy than this leaves its level's integral term
alone. The balance is then the other's doing, and the term would drift without end."""


class Purse:
    def __init__(self, accounts: Sequence[EnergyAccount]) -> None:
        """`accounts` are by direction. Each is for the whole budget, and is charged for both."""
        self._accounts, self._claim = accounts, Claim()

    @property
    def spent_mj(self) -> float:
        return self._accounts[0].spent_mj

    def level_db(self, direction: Direction) -> float:
        return self._accounts[direction].level_db

    def part(self, count: int) -> tuple[Allowance, Claim]:
        """One of `count` equal parts."""
        return self._accounts[0].allowance(count), Claim(self._claim.reverse_mj / count)

    def spend(self, energy_mj: float) -> None:
        for account in self._accounts:
            account.spend(energy_mj)

    def update(self, now_s: float, works: Sequence[Work], parts: int, idle_s: float) -> None:
        """Set the claim and the levels, after a round in which the credit was in so many parts."""
        efforts = [_total([work.efforts[d] for work in works]) for d in Direction]
        if self._accounts[1:]:
            self._claim = self._next_claim(now_s, efforts, parts)
        least_mj = _LEAST_SHARE * sum([effort.spent_mj for effort in efforts])
        for direction, account, effort in zip(Direction, self._accounts, efforts, strict=False):
            account.starved(effort.starved_s)
            in_demand = effort.in_demand and (_is_held_back(effort) or effort.spent_mj >= least_mj)
            account.update(now_s, in_demand, idle_s, self._claim.against_mj(direction))

    def _next_claim(self, now_s: float, efforts: Sequence[Effort], parts: int) -> Claim:
        """A direction may be unable to send at any level, so its claim stops growing at the budget
        of one horizon, beyond the price of any burst that it is saving up for."""
        account, claim_mj = self._accounts[0], self._claim.reverse_mj
        horizon_mj = account.budget_mw * account.horizon_s(now_s)
        forward, reverse = efforts
        change_mj = forward.spent_mj * (_is_held_back(reverse) or claim_mj < 0)
        change_mj -= reverse.spent_mj * (_is_held_back(forward) or claim_mj > 0)
        forward_mj, reverse_mj = (
            _is_held_back(effort) * (horizon_mj + parts * effort.needed_mj) for effort in efforts
        )
        lowest_mj, highest_mj = min(claim_mj, -forward_mj), max(claim_mj, reverse_mj)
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
