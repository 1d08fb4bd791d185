"""How the amounts of one line stand to each other. docs/amounts.md gives the same rules with examples."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from torch_hmm.recipes.words import cues

# An amount is known by bits: the cues between it and the amount before, and these.
(
    CONVERTIBLE,  # its unit is a weight or a volume
    LENGTH,
    CONTAINER,
    NO_UNIT,
    SAME_UNIT,  # as that of the amount before
    SMALLER_UNIT,  # than that of the amount before, and of the same kind
    INNER,  # it stands between a count and that count's unit
    ALTERNATIVE,  # it starts a comment, after `or`
    SAID_OF_EACH,  # in its own clause
    SAID_OF_ALL,
    NAME_FOLLOWS,  # before the next amount
) = (1 << bit for bit in range(cues.BITS, cues.BITS + 11))

_PUNCTUATION = cues.PLUS | cues.ALSO | cues.SLASH | cues.OPENING | cues.CLOSING | cues.COMMA


class Role(IntEnum):
    MAIN = 0
    PLUS = 1
    MINUS = 2
    SAME = 3
    EACH = 4
    OR = 5
    OTHER = 6


class Parsed(NamedTuple):
    role: Role
    head: Role  # the role of the amount that it adds to or takes from, or else its own


def _continues(amount: int) -> bool:
    """Whether it is a smaller part that is added to the amount before: `3 lb 4 oz`."""
    return bool(amount & SMALLER_UNIT) and not amount & (_PUNCTUATION | cues.WORD)


def _with_shared_remarks(amounts: Sequence[int]) -> list[int]:
    """In `175 g/6 oz each`, the remark holds for both."""
    shared = list(amounts)
    for index in reversed(range(1, len(shared))):
        if shared[index] & cues.SLASH or _continues(shared[index]):
            shared[index - 1] |= shared[index] & (SAID_OF_EACH | SAID_OF_ALL)
    return shared


def _is_size_of_each(amount: int, main: int, earlier: Sequence[Parsed]) -> bool:
    if amount & (INNER | SAID_OF_EACH | SAID_OF_ALL):
        return bool(amount & INNER) or not amount & SAID_OF_ALL
    if not amount & (CONVERTIBLE | LENGTH) or main & CONVERTIBLE:
        return False
    if earlier[-1].head is Role.EACH:  # said another way: `(15 oz/425 g)`
        return not amount & (cues.NAME | cues.CLOSING)
    if amount & LENGTH:
        return not main & LENGTH
    if len(earlier) > 1:
        return False
    if main & CONTAINER:
        return not amount & cues.ABOUT
    return bool(main & NO_UNIT) and (not amount & cues.WORD or bool(amount & cues.TIMES))  # `4 (8 oz) chops`


def _role(amount: int, main: int, earlier: Sequence[Parsed]) -> Role:
    has_own_name = bool(amount & cues.NAME and amount & NAME_FOLLOWS)
    if amount & ALTERNATIVE:
        return Role.OR
    if amount & cues.MINUS:
        return Role.MINUS
    if _continues(amount):
        return Role.PLUS
    if amount & cues.OR and (amount & (cues.NAME | SAME_UNIT) or not amount & CONVERTIBLE):
        return Role.OR  # but `1 cup or 240 ml` is the same
    if has_own_name and (amount & (cues.PLUS | cues.ALSO) or not amount & (cues.OPENING | INNER)):
        return Role.OTHER
    if amount & cues.PLUS or (amount & cues.ALSO and amount & CONVERTIBLE and not amount & cues.NAME):
        return Role.PLUS
    if earlier[-1].head in (Role.OR, Role.OTHER):
        return earlier[-1].head
    return Role.EACH if _is_size_of_each(amount, main, earlier) else Role.SAME


def _head_of_sum(amount: int, following: int, earlier: Sequence[Parsed]) -> Role:
    """What a sum continues. That is the amount before, unless it only said the main one another way in passing."""
    before = earlier[-1].head
    if before is not Role.SAME or _continues(amount):
        return before
    is_restated_too = following & cues.SLASH  # `1 cup/240 ml plus 2 tbsp/30 ml`
    return Role.MAIN if amount & (cues.CLOSING | cues.NAME) or is_restated_too else before


def parse(amounts: Sequence[int]) -> list[Parsed]:
    """What each of a line's amounts is."""
    main, *others = _with_shared_remarks(amounts)
    parsed = [Parsed(Role.MAIN, Role.MAIN)]
    for amount, following in zip(others, [*others[1:], 0], strict=False):
        role = _role(amount, main, parsed)
        head = _head_of_sum(amount, following, parsed) if role in (Role.PLUS, Role.MINUS) else role
        parsed.append(Parsed(role, head))
    return parsed
