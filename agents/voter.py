"""Reports go to the TTP's vote, and verdicts come back: when every report is in, or the deadline has passed."""

import uuid
from collections.abc import Sequence

from credid.agents.role import Broker, Record, TTPRole
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import Settings
from credid.ttp import api


class Voter(TTPRole):
    name = "voter"

    def __init__(self, home: Home, settings: Settings) -> None:
        super().__init__(home, settings)
        self._id = uuid.uuid4().hex

    @property
    def topic(self) -> str:
        return self.topics.reports

    def handle(self, records: Sequence[Record], broker: Broker) -> None:
        self.publish(self.ttp.hand_in_reports([record.value or b"" for record in records]), broker)

    def tick(self, behind_s: float, broker: Broker) -> None:
        self.publish(self.ttp.sweep(api.Heartbeat(voter=self._id, behind_s=behind_s)), broker)
