"""What reading gives: a text with where it came from, or the reason why there is none."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field

from credid.pipeline.errors import InputError
from credid.pipeline.wire.records import Submission, checked_metadata

MAX_UNREAD_NOTES = 10  # in the metadata
_LONGEST_NOTE = 200


class Origin(BaseModel):
    """`member` leads through archives, messages and attachments. The other fields are places in the last of these."""

    model_config = ConfigDict(frozen=True)

    file: str
    member: tuple[str, ...] = ()
    page: int | None = None
    last_page: int | None = None  # of a text that runs over several
    sheet: str | None = None
    cell: str | None = None
    line: int | None = None
    part: str | None = None  # such as "comments", a column's name, or a path in JSON

    def __str__(self) -> str:
        pages = f"pages {self.page}-{self.last_page}" if self.last_page else self.page and f"page {self.page}"
        named = (("sheet", self.sheet), ("cell", self.cell), ("line", self.line))
        places = [pages, *(f"{kind} {value}" for kind, value in named if value), self.part]
        return ", ".join([" > ".join([self.file, *self.member]), *(place for place in places if place)])


class Extract(Submission):
    """A text of a file. `skipped` says what a person can see there and was not read. Neither goes on the wire."""

    origin: Origin = Field(exclude=True)
    skipped: tuple[str, ...] = Field(default=(), exclude=True)
    labels: tuple[str, ...] = Field(default=(), exclude=True)  # kinds of text beside it, too short to carry a mark

    def __eq__(self, other: Any) -> bool:
        """Readers once gave plain submissions, and programs compare with those."""
        return self.model_dump() == other.model_dump() if type(other) is Submission else super().__eq__(other)

    def skipping(self, notes: Iterable[str]) -> Self:
        """The notes go in the metadata too, so that the signed verdict says what it is not about."""
        skipped = tuple(dict.fromkeys((*self.skipped, *notes)))
        if not skipped:
            return self
        unread = [note[:_LONGEST_NOTE] for note in skipped[:MAX_UNREAD_NOTES]]
        if len(skipped) > MAX_UNREAD_NOTES:
            unread[-1] = f"and {len(skipped) - MAX_UNREAD_NOTES + 1:,} more"
        try:
            metadata = checked_metadata(self.metadata | {"unread": unread})
        except InputError:
            raise InputError("part of it was not read, and its metadata leaves no room to say so") from None
        return self.model_copy(update={"skipped": skipped, "metadata": metadata})


@dataclass(frozen=True)
class Unreadable:
    """A file, or a part of one, that gave no text. Neither field quotes the input."""

    place: str
    reason: str

    def __str__(self) -> str:
        return f"{self.place}: {self.reason}"
