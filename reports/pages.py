"""The report: one page that holds its own texts and signed verdicts.

A page is a pure function of the data inside it. So to check it is to verify that data, make the page from it again,
and compare the two, which leaves no room for a changed word or style. Hence a released edition never changes: new
words or a new look are a new edition, beside the old.
"""

import json
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from itertools import zip_longest

from pydantic import ValidationError

from credid.documents import Unreadable
from credid.pipeline.errors import InputError, VerificationError, describe_invalid
from credid.pipeline.wire import strict_json
from credid.reports import edition1
from credid.reports.batches import Entry
from credid.ttp.api import Coverage

_EDITIONS = {"1": edition1.Page}
_DATA = re.compile(r'<script type="application/json" id="credid-report" data-edition="(\d{1,6})">([^<]*)</script>')
_MAKER = b'<meta name="generator" content="CredID report">'


def write_report(entries: Iterable[Entry], unreadable: Iterable[Unreadable], coverage: Coverage | None) -> bytes:
    page = edition1.Page(
        made_at=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        texts=[
            edition1.Text(
                verdict=one.verdict.model_dump(mode="json"), text=one.text, origin=one.origin, skipped=list(one.skipped)
            )
            for one in entries
        ],
        unreadable=[edition1.Fault(place=one.place, reason=one.reason) for one in unreadable],
        coverage=[edition1.Model.model_validate(one.model_dump()) for one in coverage.models] if coverage else None,
    )
    return page.render().encode()


def is_report(opening: bytes) -> bool:
    """Whether a file that starts so says that it is one. Only `Report` tells if that is true."""
    return _MAKER in opening


class Report:
    """An unverified page. It holds once each of `signed` verifies with its text, and then `check_page` passes."""

    def __init__(self, source: str) -> None:
        # Mail and version control rewrite line ends, which a browser shows alike. The texts' own are in the data.
        self._source = source.replace("\r\n", "\n")
        if not (found := _DATA.search(self._source)):
            raise InputError("it is not a CredID report, or its signed verdicts were taken out")
        if found[1] not in _EDITIONS:
            raise InputError(f"it is a report of edition {found[1]}, which this release does not know: upgrade credid")
        try:
            self._page = _EDITIONS[found[1]].model_validate(strict_json.loads(found[2]))
        except InputError as error:
            raise InputError(f"the report's data is damaged ({error})") from None
        except ValidationError as error:
            raise InputError(f"the report's data is damaged ({describe_invalid(error)})") from None
        self.signed = [(json.dumps(one.verdict), one.text) for one in self._page.texts]

    def check_page(self) -> None:
        lines = zip_longest(self._source.rstrip("\n").split("\n"), self._page.render().rstrip("\n").split("\n"))
        for number, (shown, due) in enumerate(lines, 1):
            if shown != due:
                raise VerificationError(
                    f"from line {number} on, it is not the page that its verdicts give: "
                    "it was edited, or saved again by a browser or an editor"
                )
