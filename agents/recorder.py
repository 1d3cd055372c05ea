"""Generation events go to the TTP's ledger."""

import uuid
from collections.abc import Sequence

from credid.agents.role import Broker, Record, TTPRole
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import Settings
from credid.ttp import api


class Recorder(TTPRole):
    name = "recorder"

    def __init__(self, home: Home, settings: Settings) -> None:
        super().__init__(home, settings)
        self._id = uuid.uuid4().hex

    @property
    def topic(self) -> str:
        return self.topics.generations

    def handle(self, records: Sequence[Record], broker: Broker) -> None:
        # A time that the vendor chose would let it date an event back.
        appended_at = [record.timestamp if record.is_dated_by_broker else None for record in records]
        self.ttp.hand_in_events([record.value or b"" for record in records], appended_at)

    def tick(self, behind_s: float, broker: Broker) -> None:
        self.ttp.note_recorded(api.RecorderHeartbeat(recorder=self._id, behind_s=behind_s))
