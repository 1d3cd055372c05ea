"""The first edition of the report. Once released, nothing here may change a byte of any page: see `pages.py`.

It reads verdicts as plain JSON, so that fields which the wire's models gain later change nothing.
"""

import json
from collections import Counter
from functools import cache
from typing import Annotated, Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from pydantic import BaseModel, Field

from credid.reports.edition1 import passages, wording


class Text(BaseModel):
    verdict: dict[str, Any]
    text: str
    origin: str
    skipped: list[str]


class Fault(BaseModel):
    place: str
    reason: str


class Model(BaseModel):
    vendor: str
    model: str
    version: str
    since: str | None
    assurance: str
    obstacle: str | None


class Page(BaseModel):
    made_at: Annotated[str, Field(pattern=r"^[0-9-]{10}T[0-9:]{8}Z$")]
    texts: Annotated[list[Text], Field(min_length=1)]  # or a page with nothing signed would pass
    unreadable: list[Fault]
    coverage: list[Model] | None

    def render(self) -> str:
        verdicts = [one.verdict for one in self.texts]
        named = Counter(vendor for verdict in verdicts for vendor in wording.vendors(verdict))
        return _template().render(
            page=self,
            verdicts=verdicts,
            outcomes=Counter(verdict["outcome"] for verdict in verdicts),
            named=sorted(named.items()),
            colours={vendor: at % 6 for at, vendor in enumerate(sorted(named))},
            partly_read=sum(bool(one.skipped or wording.unread(one.verdict)) for one in self.texts),
            data=json.dumps(self.model_dump(), separators=(",", ":")).replace("<", "\\u003c"),
        )


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader(__name__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"line": passages.on_one_line, "prose": passages.as_prose, "moment": wording.moment}
    return environment.get_template("page.html", globals={"passages": passages, "wording": wording})
