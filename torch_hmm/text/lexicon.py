"""Word classes, such as units, and the splitting of a listed word that is glued to the next, as in `cupalmond`."""

from collections.abc import Collection, Mapping, Sequence

import torch
from torch import Tensor

from torch_hmm.core.fitted import Fitted
from torch_hmm.core.tensors import Rows, is_on_host, positions, take
from torch_hmm.text.hashing import KeyTable, constant
from torch_hmm.text.words import WIDTH, Words

Classes = Mapping[str, Sequence[str]]  # the spellings of each class

_MAX_HEAD_LENGTH = 12  # letters of a word that is glued to the next
_MIN_REST_LENGTH = 3
_IN_PHRASE = constant("in a listed phrase")


class Lexicon(Fitted):
    """Gives each listed word one class.

    Features read the class and not the word, so a unit that is added after training is tagged like the other units. A
    `Dictionary`, in contrast, is fixed at training, and may hold a word in several lists.
    """

    classes: Tensor  # [1 + listed]: a key for the class of each listed word; 0 for none
    glues: Tensor  # [1 + listed] bool: the word is found glued to the next

    def __init__(self) -> None:
        super().__init__()
        self.listed = KeyTable()
        self.known = KeyTable()  # words that are never cut, and that may be what follows a cut
        self.declare("classes", "glues")

    def fit(self, classes: Classes, keys: Tensor, spellings: Rows, gluing: Collection[str]) -> None:
        """Take in `classes`, whose `spellings` have the words `keys` [tokens]. A word's last class wins.

        The spellings in `gluing` are cut from a word that follows with no space.
        """
        members = [(name, spelling) for name in classes for spelling in classes[name]]
        ids = self.listed.fit(keys).tolist()
        class_of = [0, *[_IN_PHRASE] * (len(self.listed) - 1)]
        glues = [False] * len(self.listed)
        indices = zip(spellings.first.tolist(), spellings.lengths.tolist(), strict=True)
        for (name, spelling), (first, length) in zip(members, indices, strict=True):
            if length == 1:
                class_of[ids[first]] = constant(name)
                glues[ids[first]] = spelling in gluing
        self.classes = torch.tensor(class_of, device=keys.device)
        self.glues = torch.tensor(glues, device=keys.device)

    def forward(self, words: Words) -> Tensor:
        """[words]: the class of each word, or else of its stem."""
        ids = self.listed(words.word)
        if words.may_have_clitics:
            ids = torch.where(ids.bool(), ids, self.listed(words.stem))
        return take(self.classes, ids)

    def heads(self, words: Words) -> Tensor | None:
        """[words]: the length of a listed word that is glued to a known one, as 3 for `cupalmond`, and else 0.

        The result is None if no word of the batch is glued.
        """
        known = self.known(words.word)
        if is_on_host(known) and known.numpy().all():
            return None
        new = positions((known == 0) & (self(words) == 0) & (words.length <= WIDTH))
        head, rest = words.halves(new, _MAX_HEAD_LENGTH)  # [_MAX_HEAD_LENGTH, new]
        letters = torch.arange(1, _MAX_HEAD_LENGTH + 1, device=new.device)[:, None]
        starts_with_listed = take(self.glues, self.listed(head).view(-1)).view_as(head)
        is_cut = starts_with_listed & self.known(rest).bool() & (take(words.length, new) - letters >= _MIN_REST_LENGTH)
        if not is_cut.any():
            return None
        return torch.zeros_like(words.length).index_copy_(0, new, (is_cut * letters).amax(0))
