"""The two readings of a suspect text: as submitted, and with disguises removed.

The first is always kept, because a model may have written the very characters that the second removes.
"""

from bisect import bisect_left
from functools import cached_property

from credid.watermark.records import Span
from credid.watermark.text.casing import restore_case
from credid.watermark.text.contexts import Tokens
from credid.watermark.text.disguises import close_gaps, restore_characters
from credid.watermark.text.rewriting import Rewritten
from credid.watermark.text.tokenizer import Tokenizer

_LIKELIEST_PRIOR = 0.75
_HARMLESS_CHANGES = 16
_TOKENS_PER_HARMLESS_CHANGE = 20


class Reading:
    def __init__(self, text: Rewritten, tokenizer: Tokenizer) -> None:
        ids, self.offsets = tokenizer.encode(text.text)
        self.text, self._rewritten = text.text, text
        self.tokens = Tokens(ids, tokenizer)

    def scored_tokens(self) -> int:
        return len(self.tokens.contexts(0, len(self.tokens))[0])

    def submitted_span(self, tokens: Span) -> Span:
        return self._rewritten.original_span(int(self.offsets[tokens[0], 0]), int(self.offsets[tokens[1] - 1, 1]))

    def token_span(self, submitted: Span) -> Span:
        """The tokens that begin within it."""
        tokens = range(len(self.tokens))
        start, stop = (
            bisect_left(tokens, at, key=lambda each: self.submitted_span((each, each + 1))[0]) for at in submitted
        )
        return start, stop


class Suspect:
    """A text whose second reading is made only if it is needed, and only once."""

    def __init__(self, text: str, tokenizer: Tokenizer) -> None:
        self._text, self.tokenizer = text, tokenizer
        self.submitted = Reading(Rewritten(text), tokenizer)

    @cached_property
    def _characters(self) -> Rewritten:
        return restore_characters(self._text)

    @cached_property
    def _plain(self) -> Rewritten:
        return close_gaps(self._characters)

    @cached_property
    def _restored(self) -> Rewritten:
        restored = close_gaps(self._characters, keep_layout=True)
        restore_case(restored, self.tokenizer)
        return restored

    @cached_property
    def undisguised(self) -> Reading | None:
        """The second reading without weights. None if it would be the same as the first."""
        return Reading(self._plain, self.tokenizer) if self._plain.changes else None

    @cached_property
    def restored(self) -> Reading | None:
        """The second reading with weights, which judge a token by its capitals and its line too."""
        return Reading(self._restored, self.tokenizer) if self._restored.changes else None

    @property
    def likeliest(self) -> Reading:
        """The reading to weigh where no mark has shown which is right."""
        return (self.needs_restoring and self.restored) or self.submitted

    def prior(self, reading: Reading) -> float:
        """Its part of a weighted tier's bound. That may depend on the text, as long as it does not on a key."""
        if not self._restored.changes:
            return 1
        return _LIKELIEST_PRIOR if reading is self.likeliest else 1 - _LIKELIEST_PRIOR

    @property
    def may_be_disguised(self) -> bool:
        return self._is_much_changed(self._plain)

    @property
    def needs_restoring(self) -> bool:
        return self._is_much_changed(self._restored)

    def _is_much_changed(self, text: Rewritten) -> bool:
        """A few curly quotes can weaken a mark, but cannot hide it altogether."""
        return text.changes > min(_HARMLESS_CHANGES, len(self.submitted.tokens) // _TOKENS_PER_HARMLESS_CHANGE)
