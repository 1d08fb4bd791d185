"""The bar that training shows."""

from collections.abc import Iterable, Iterator
from itertools import islice


def progress(steps: Iterable[float], max_steps: int) -> Iterator[float]:
    """Yield the first `max_steps` losses of `steps`, and show a progress bar if standard error is a terminal."""
    from tqdm import tqdm  # tagging never needs it

    with tqdm(total=max_steps, desc="training", unit="step", leave=False, disable=None) as bar:
        for loss in islice(steps, max_steps):
            bar.set_postfix_str(f"loss {loss:,.1f}", refresh=False)
            bar.update()
            yield loss
