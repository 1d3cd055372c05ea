"""Merkle tree arithmetic of RFC 6962, section 2.1.

A node `(level, index)` is the root of the complete subtree over leaves `index * 2^level` up to `(index + 1) * 2^level`.
Proofs are built from such nodes alone, so a store never changes a row.
"""

import hashlib
from collections.abc import Mapping, Sequence

from credid.pipeline.errors import VerificationError

Node = tuple[int, int]
Range = tuple[int, int]


def leaf_hash(entry: bytes) -> bytes:
    return hashlib.sha256(b"\x00" + entry).digest()


def _parent_hash(left: bytes, right: bytes) -> bytes:
    return hashlib.sha256(b"\x01" + left + right).digest()


def cover(start: int, end: int) -> list[Node]:
    """The complete subtrees that make up a subtree's range of leaves, left to right."""
    nodes = []
    while start < end:
        level = (end - start).bit_length() - 1
        nodes.append((level, start >> level))
        start += 1 << level
    return nodes


def range_hash(nodes: Mapping[Node, bytes], start: int, end: int) -> bytes:
    hashes = [nodes[node] for node in cover(start, end)]
    if not hashes:
        return hashlib.sha256().digest()
    result = hashes.pop()
    while hashes:
        result = _parent_hash(hashes.pop(), result)
    return result


def grow(frontier: Mapping[Node, bytes], size: int, entries: Sequence[bytes]) -> dict[Node, bytes]:
    """The nodes that `entries` add to a tree of `size` leaves, given the hashes of `cover(0, size)`."""
    nodes = dict(frontier)
    for position, entry in enumerate(entries, size):
        level, index = 0, position
        nodes[level, index] = leaf_hash(entry)
        while index & 1:
            nodes[level + 1, index >> 1] = _parent_hash(nodes[level, index - 1], nodes[level, index])
            level, index = level + 1, index >> 1
    return {node: value for node, value in nodes.items() if node not in frontier}


def _descend(index: int, size: int, *, stop_at_edge: bool) -> tuple[Range, list[Range]]:
    """Walk from the root towards a leaf: the range reached, and the siblings passed, lowest first."""
    start, end, siblings = 0, size, []
    while end - start > 1 and not (stop_at_edge and end == index + 1):
        middle = start + (1 << ((end - start - 1).bit_length() - 1))
        if index < middle:
            siblings.append((middle, end))
            end = middle
        else:
            siblings.append((start, middle))
            start = middle
    return (start, end), siblings[::-1]


def inclusion_ranges(index: int, size: int) -> list[Range]:
    """The ranges whose hashes form the audit path."""
    return _descend(index, size, stop_at_edge=False)[1]


def consistency_ranges(old_size: int, size: int) -> list[Range]:
    """The ranges whose hashes form the consistency proof."""
    if old_size in (0, size):
        return []
    reached, siblings = _descend(old_size - 1, size, stop_at_edge=True)
    return siblings if reached[0] == 0 else [reached, *siblings]


def verify_inclusion(leaf: bytes, index: int, size: int, proof: Sequence[bytes], root: bytes) -> None:
    ranges = inclusion_ranges(index, size)
    if not 0 <= index < size or len(proof) != len(ranges):
        raise VerificationError("the inclusion proof does not fit the log's size")
    result = leaf
    for (start, _), sibling in zip(ranges, proof, strict=True):
        result = _parent_hash(result, sibling) if start > index else _parent_hash(sibling, result)
    if result != root:
        raise VerificationError("the inclusion proof does not lead to the checkpoint's root")


def verify_consistency(old_size: int, old_root: bytes, size: int, root: bytes, proof: Sequence[bytes]) -> None:
    if old_size > size:
        raise VerificationError(f"the log shrank from {old_size} entries to {size}")
    if len(proof) != len(consistency_ranges(old_size, size)):
        raise VerificationError("the consistency proof does not fit the log's sizes")
    if old_size == 0:
        return
    reached, siblings = _descend(old_size - 1, size, stop_at_edge=True)
    first, *rest = [old_root, *proof] if reached[0] == 0 else proof
    old = new = first
    for (start, _), sibling in zip(siblings, rest, strict=True):
        if start >= old_size:
            new = _parent_hash(new, sibling)
        else:
            old, new = _parent_hash(sibling, old), _parent_hash(sibling, new)
    if (old, new) != (old_root, root):
        raise VerificationError(f"the log's first {old_size} entries have been rewritten")
