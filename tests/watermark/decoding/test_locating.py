import numpy as np

from credid.watermark import Epoch, Scorer, SeedSpace
from credid.watermark.decoding.passages import Search


class TwoStretches(Scorer):
    """A weak stretch just past the first 100 tokens, and a strong one well beyond."""

    def decode(self, start, stop, space, at_least, curve=0):
        return [(1, 50.0)]

    def log_ratios(self, start, stop, seed):
        assert start <= stop
        ratios = np.full((1, 1000), -1.0)
        ratios[0, 140:150] = ratios[0, 200:260] = 1.0
        return ratios[:, start:stop]


def test_a_passage_that_begins_past_the_window_that_led_to_it_is_located():
    space = SeedSpace(Epoch("epoch", "trellis", bytes(32), 32, {}), 1, (1,))
    (passage,) = Search(TwoStretches(), 1000, space).passages((0, 100), 20.0)
    ((start, stop),) = passage.spans
    assert 195 <= start <= 200
    assert stop == 260
