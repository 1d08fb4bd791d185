"""The rules that turn a batch's spans into names, amounts, comments, foods and weights, in the order in which they run.

Each step is one property of `Pipeline`, named for its result. What it needs are the arguments that it passes to its
rule, and it uses only the steps above it. A step runs when a field first asks for it, at most once for a batch.

To add a rule, write a function in the folder of what it changes, add a step here, and use that step in a later one or
in `fields.py`. If the rule changes a line's text fields, add it to `changes`, so that `torch-hmm explain` shows it.
"""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from torch_hmm.core.lazy import cached_property as step
from torch_hmm.recipes import comments
from torch_hmm.recipes.amounts import hedges
from torch_hmm.recipes.amounts.parts import ALTERNATIVE, NAME
from torch_hmm.recipes.amounts.phrases import Amounts, pair_amounts
from torch_hmm.recipes.amounts.roles import AmountTokens, Roles, UnitSizes, amount_tokens, find_roles, unit_sizes
from torch_hmm.recipes.amounts.spans import (
    AmountSpans,
    SpanReadings,
    find_amount_spans,
    leftover_words,
    read_amount_spans,
)
from torch_hmm.recipes.amounts.totals import Totals, find_totals
from torch_hmm.recipes.batch import TaggedBatch
from torch_hmm.recipes.labels import why_no_quantities
from torch_hmm.recipes.names.joining import Names, all_segments, join_names
from torch_hmm.recipes.names.recovering import recover_names
from torch_hmm.recipes.names.splitting import Segments, split_names
from torch_hmm.recipes.names.trimming import Trimmed, trim_names
from torch_hmm.recipes.resources import Resources
from torch_hmm.recipes.span_text import TextRanges
from torch_hmm.recipes.words.cues import find_cues

if TYPE_CHECKING:  # a job that asks for no food imports none of `foods/`
    from torch_hmm.recipes.foods.linking import Links
    from torch_hmm.recipes.foods.states import LineFoods
    from torch_hmm.recipes.foods.weighing import Measured, Weights


class Pipeline:
    def __init__(self, batch: TaggedBatch, resources: Resources) -> None:
        self.batch = batch
        self.resources = resources
        self.cache = resources.cache()

    # Words

    @step
    def flags(self) -> np.ndarray:
        """[tokens]: what each token can be, such as a conjunction or a modifier."""
        return self.resources.flags.of_tokens(self.batch)

    @step
    def cues(self) -> np.ndarray:
        """[tokens + 1]: what each token says about how an amount is meant, such as `plus` or `each`."""
        return find_cues(self.batch, self.resources.cues)

    # Names

    @step
    def split_names(self) -> Segments:
        """`chicken or vegetable stock` becomes two names."""
        return split_names(self.batch, self.flags, self.resources.flags, self.cache)

    @step
    def recovered_names(self) -> Segments:
        """A line with no name gets one from a remark."""
        return recover_names(self.batch, self.resources.vocabularies, self.cache)

    @step
    def name_segments(self) -> tuple[TextRanges, np.ndarray]:
        """The segments from those two rules, and the NAME spans of all other lines."""
        return all_segments(self.batch, self.split_names, self.recovered_names)

    @step
    def trimmed_names(self) -> Trimmed:
        """`milk of choice` becomes `milk`."""
        return trim_names(self.batch, self.name_segments[0], self.flags, self.resources.vocabularies, self.cache)

    @step
    def names(self) -> Names:
        """The names as strings."""
        return join_names(self.batch, self.trimmed_names.kept, self.name_segments[1])

    # Amounts

    @step
    def amount_spans(self) -> AmountSpans:
        """The QTY and UNIT spans, and the comments and names that hold an amount."""
        if note := why_no_quantities(self.batch.labels, is_for_recipes=True):
            warnings.warn(note, stacklevel=2)
        return find_amount_spans(self.batch, self.flags)

    @step
    def span_readings(self) -> SpanReadings:
        """`1 1/2` becomes 1.5, and `tbsp` becomes a tablespoon."""
        plain = self.resources.tokenizer.plain
        return read_amount_spans(self.batch, self.amount_spans, self.resources.vocabularies, plain, self.cache)

    @step
    def amounts(self) -> Amounts:
        """Each quantity gets its unit."""
        meanings = self.span_readings.meaning
        return pair_amounts(self.amount_spans, meanings, len(self.batch), self.resources.vocabularies, self.cache)

    @step
    def amount_tokens(self) -> AmountTokens:
        """Where each amount stands among the tokens."""
        return amount_tokens(self.batch, self.amount_spans, self.amounts)

    @step
    def unit_sizes(self) -> UnitSizes:
        """What each amount's unit measures."""
        return unit_sizes(self.amounts, self.resources.words)

    @step
    def roles(self) -> Roles:
        """In `2 (14 oz) cans`, the 2 is the main amount and the 14 oz are of each."""
        return find_roles(self.amount_spans, self.amounts, self.amount_tokens, self.unit_sizes, self.cues, self.cache)

    @step
    def totals(self) -> Totals:
        """`2 (14 oz) cans` is 28 ounces."""
        return find_totals(self.amounts, self.roles, self.unit_sizes)

    @step
    def is_approximate(self) -> np.ndarray:
        """[lines] bool: `about 2 cups`."""
        return hedges.is_approximate(self.batch, self.amounts, self.amount_tokens, self.cues)

    @step
    def is_optional(self) -> np.ndarray:
        """[lines] bool: `(optional)`."""
        return hedges.is_optional(self.batch, self.cues)

    # Sizes and comments

    @step
    def leftover_words(self) -> tuple[TextRanges, TextRanges]:
        """The sizes and the other words inside amounts: the `heaping` of `1 heaping cup`."""
        return leftover_words(self.amount_spans, self.span_readings, self.amounts.void)

    @step
    def void_amounts(self) -> TextRanges:
        """What was labelled as an amount, but is a temperature or a rate: `30 C`, `12 per pound`."""
        return comments.as_phrases(self.amount_spans.ranges.take(self.amounts.void))

    @step
    def unlabelled_words(self) -> TextRanges:
        """The words that are in no span."""
        return comments.unlabelled_words(self.batch, self.flags)

    @step
    def sizes(self) -> TextRanges:
        """The SIZE spans, and the sizes inside amounts."""
        return self.batch.ranges_of(self.batch.spans_with("SIZE")).merged(self.leftover_words[0])

    @step
    def comments(self) -> TextRanges:
        """The COMMENT spans that say anything, and every word that no other field takes."""
        spans = self.batch.spans_with("COMMENT")
        labelled = comments.with_percent_signs(self.batch, spans[~comments.is_filler(self.batch, self.flags, spans)])
        return labelled.merged(
            self.leftover_words[1], self.trimmed_names.removed, self.unlabelled_words, self.void_amounts
        )

    # Foods

    @step
    def links(self) -> "Links":
        """Each line's first name is linked to a row of the table of foods."""
        from torch_hmm.recipes.foods.linking import link_names

        return link_names(self.batch, self.names.first(), self.resources.foods, self.cache)

    @step
    def remarks(self) -> np.ndarray:
        """[lines]: what each line says of its first food, such as `canned` or `large`."""
        from torch_hmm.recipes.foods.remarks import find_remarks

        return find_remarks(self.batch, *self.resources.foods.remark_tables)

    @step
    def foods(self) -> "LineFoods":
        """The linked food in the state that the line gives it: rice that is `cooked` is another row."""
        from torch_hmm.recipes.foods.states import foods_in_states

        return foods_in_states(self.links, self.remarks, self.amounts, self.roles, self.resources.foods.table)

    @step
    def measured(self) -> "Measured":
        """Each amount becomes grams, or so many of a measure in the table of foods."""
        from torch_hmm.recipes.foods.weighing import measure_amounts

        return measure_amounts(self.amounts, self.links, self.remarks, self.resources)

    @step
    def weights(self) -> "Weights":
        """The grams of each line's first food."""
        from torch_hmm.recipes.foods.weighing import weigh

        return weigh(self.amounts, self.roles, self.measured, self.foods, self.resources.foods.table)

    def changes(self, line: int) -> dict[str, list[str]]:
        """For each step that departs from the model's spans in one line, the words that it acted on."""

        def words(ranges: TextRanges) -> list[str]:
            return self.batch.text.strings(ranges.take(ranges.line == line))

        kind = self.amount_spans.kind[self.amounts.span]
        in_other_spans = np.unique(self.amounts.span[(kind == NAME) | (kind == ALTERNATIVE)])
        comment_spans = self.batch.spans_with("COMMENT")
        fillers = comment_spans[comments.is_filler(self.batch, self.flags, comment_spans)]
        found = {
            "split_names: the names are": words(self.split_names.ranges) and self.names.every()[line].as_py(),
            "recovered_names: found in a remark": words(self.recovered_names.ranges),
            "trimmed_names: moved from a name to the comment": words(self.trimmed_names.removed),
            "amount_spans: read as an amount": words(self.amount_spans.ranges.take(in_other_spans)),
            "leftover_words: moved from an amount to the size": words(self.leftover_words[0]),
            "leftover_words: moved from an amount to the comment": words(self.leftover_words[1]),
            "void_amounts: no amount, so moved to the comment": words(self.void_amounts),
            "unlabelled_words: added to the comment": words(self.unlabelled_words),
            "comments: left out of the comment": words(self.batch.ranges_of(fillers)),
        }
        return {step: acted_on for step, acted_on in found.items() if acted_on}
