"""The bar that training shows."""

from collections.abc import Iterable, Iterator
from itertools import islice


def progress(steps: Iterable[float], most: int) -> Iterator[float]:
    """Up to `most` of the losses after each step of training, with a bar if someone is watching."""
    from tqdm import tqdm  # tagging never needs it

    with tqdm(total=most, desc="training", unit="step", leave=False, disable=None) as bar:
        for loss in islice(steps, most):
            bar.set_postfix_str(f"loss {loss:,.1f}", refresh=False)
            bar.update()
            yield loss
