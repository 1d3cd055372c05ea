"""Seeds fetched ahead, so that a reply never waits for the TTP and a short outage goes unnoticed."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from credid.pipeline.errors import CredIDError, InputError, UnavailableError
from credid.pipeline.wire.limits import MAX_SEEDS_PER_REQUEST
from credid.ttp import api
from credid.ttp.bridge import lanes_of

logger = logging.getLogger(__name__)

_RETRY_S = 1.0


@dataclass
class _Lot:
    epoch: api.EpochSpec
    seeds: list[api.IssuedSeed]
    expires_at: float


class SeedPool:
    def __init__(self, fetch: Callable[[int], api.SeedGrant], ahead: int) -> None:
        self._fetch, self._ahead = fetch, ahead
        self._lots: list[_Lot] = []
        self._lock = threading.Lock()
        self._topping_up = threading.Lock()
        self._closed = threading.Event()

    def take(self, count: int) -> tuple[api.EpochSpec, list[api.IssuedSeed]]:
        """Seeds of one epoch, each handed out once. Raises if there are none: no reply may go out unmarked."""
        if not 1 <= count <= MAX_SEEDS_PER_REQUEST:
            raise InputError(f"one call can make 1 to {MAX_SEEDS_PER_REQUEST} replies, not {count}")
        while (taken := self._take_held(count)) is None:
            try:
                grant = self._add(min(count + self._ahead, MAX_SEEDS_PER_REQUEST))
            except UnavailableError as error:
                raise UnavailableError(f"no seeds are left, so nothing can be marked: {error}") from None
            last = grant.epochs[-1]
            if count > (most := api.epoch_capacity(last.bits)) and not lanes_of(last.scheme, last.params):
                raise InputError(f"an epoch of this model holds {most} seeds, so one call cannot make {count} replies")
        if self._held() * 2 < self._ahead and self._topping_up.acquire(blocking=False):
            threading.Thread(target=self._top_up, name="seeds", daemon=True).start()
        return taken

    def close(self) -> None:
        self._closed.set()

    def _take_held(self, count: int) -> tuple[api.EpochSpec, list[api.IssuedSeed]] | None:
        with self._lock:
            self._lots = [lot for lot in self._lots if lot.seeds and lot.expires_at > time.time()]
            for epoch in dict.fromkeys(lot.epoch.id for lot in self._lots):
                lots = [lot for lot in self._lots if lot.epoch.id == epoch]
                if sum(len(lot.seeds) for lot in lots) >= count:
                    return lots[0].epoch, [next(lot for lot in lots if lot.seeds).seeds.pop(0) for _ in range(count)]
        return None

    def _held(self) -> int:
        with self._lock:
            return sum(len(lot.seeds) for lot in self._lots)

    def _add(self, count: int) -> api.SeedGrant:
        grant = self._fetch(count)
        with self._lock:
            for epoch in grant.epochs:
                seeds = [seed for seed in grant.seeds if seed.epoch == epoch.id]
                self._lots.append(_Lot(epoch, seeds, time.time() + grant.lease_s))
        return grant

    def _top_up(self) -> None:
        try:
            self._add(max(1, self._ahead - self._held()))
        except CredIDError as error:
            logger.warning("%d seeds are left, and no more could be fetched: %s", self._held(), error)
            self._closed.wait(_RETRY_S)
        finally:
            self._topping_up.release()
