"""All keyed randomness: AES-256 on single blocks, under keys derived with HMAC-SHA-256.

This is stored format. A change here orphans every text ever marked, so test vectors pin it.
"""

import hmac
from functools import cache

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from credid.watermark.arrays import Blocks, Floats, Ints

LEVELS = 1 << 16
SYMBOL_BITS_MAX = 14
TABLE_LENGTH = LEVELS + (1 << SYMBOL_BITS_MAX)


def derive_key(key: bytes, purpose: str) -> bytes:
    return hmac.digest(key, f"credid/{purpose}".encode(), "sha256")


class Prf:
    """A pseudorandom function on blocks. One instance serves one thread."""

    def __init__(self, key: bytes, purpose: str) -> None:
        # ECB is the bare block cipher: each block is a separate input, and nothing is being encrypted.
        self._aes = Cipher(algorithms.AES(derive_key(key, purpose)), modes.ECB()).encryptor()

    def __call__(self, blocks: Blocks) -> Blocks:
        return np.frombuffer(self._aes.update(blocks.tobytes()), "<u8").reshape(-1, 2)

    def one(self, block: bytes) -> bytes:
        return self._aes.update(block)

    def shuffle(self, size: int) -> Ints:
        """0..size-1, sorted by the first word of each number's own block."""
        blocks = np.zeros((size, 2), np.uint64)
        blocks[:, 0] = np.arange(size)
        return np.argsort(self(blocks)[:, 0], kind="stable")


@cache
def level_table() -> Ints:
    """A public shuffle of 0..LEVELS-1, continued cyclically so that any row is one contiguous slice.

    Read at a keyed offset plus a symbol, it gives an exactly uniform level for every symbol from one AES block.
    """
    return np.resize(Prf(bytes(32), "levels/1").shuffle(LEVELS), TABLE_LENGTH).astype(np.uint16)


def split_draws(draws: Blocks, bits: int) -> tuple[Ints, Ints]:
    """The offset into the level table (bits 0-15 of a PRF output) and the place on the ring (from bits 32-63)."""
    words = draws.view(np.uint32)[:, :2].astype(np.int64)
    return words[:, 0] & (LEVELS - 1), words[:, 1] % bits


def uniforms(draws: Blocks, symbols: Ints, seeds: Ints | int) -> Floats:
    """The u of each `trellis` draw, given the symbols [place, seed] and which seed is each draw's."""
    offsets, places = split_draws(draws, len(symbols))
    # Without the fraction, tokens rarer than 1 in LEVELS would hardly ever win.
    fractions = (draws.view(np.uint32)[:, 2] + 0.5) / 2**32
    rolled: Floats = (level_table()[offsets + symbols[places, seeds]] + fractions) / LEVELS
    return rolled
