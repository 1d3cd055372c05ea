import asyncio

import pytest

from credid.vendor_adapters.serving.decoding.rows import Delta
from credid.vendor_adapters.serving.repeats import Repeats
from credid.vendor_adapters.serving.replies import Choice

pytestmark = pytest.mark.quick


def write(repeats, key, length, reason="stop"):
    choice = Choice(0, generation=None)

    async def deltas():
        choice.add(delta := Delta(0, "a" * length, 1, reason))
        yield delta

    async def drain():
        return [delta async for delta in repeats.keeping(key, [choice], deltas())]

    asyncio.run(drain())


@pytest.mark.parametrize(("length", "kept"), [(1000, [True, True, True]), (1001, [True, False, True])])
def test_the_reply_least_lately_asked_for_makes_room(length, kept):
    repeats = Repeats(most_characters=6000)
    write(repeats, b"1", 1000)
    write(repeats, b"2", 1000)
    repeats.find(b"1")
    write(repeats, b"3", length)
    assert [bool(repeats.find(key)) for key in (b"1", b"2", b"3")] == kept


def test_an_abandoned_reply_is_not_kept():
    write(repeats := Repeats(), b"1", 10, reason=None)
    assert repeats.find(b"1") is None
