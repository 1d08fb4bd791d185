"""The code that only Arabic needs."""


def is_arabic(word: str) -> bool:
    return "\u0600" <= word[:1] <= "\u06ff"


def duals_of(word: str) -> list[str]:
    """The duals of an Arabic singular, and none for any other word. The last two stand before a noun: ملعقتا سكر."""
    if len(word) < 2 or not is_arabic(word):
        return []
    stem = word[:-1] + "ت" if word[-1] in "ةه" else word
    endings = ("ين", "ان", "ا", "ي") if len(word) > 2 else ("ين", "ان", "ا")  # two letters and ي are often a word
    return [stem + ending for ending in endings]
