"""Each HMM against enumeration, or against its paper's equations written out as loops."""

import itertools
import math
from collections import Counter

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from tiny_corpora import (
    STATES,
    TAGS,
    TOKENIZER,
    UNSEEN,
    WORDS,
    K,
    P,
    corpora,
    data_of,
    decoded,
    few,
    fitted,
    inputs,
    paths,
    tokens_of,
)

from torch_hmm.models import MODELS
from torch_hmm.models.base import TrainingData
from torch_hmm.models.labels import Labels


class PaperTables:
    """start, A, B and C by add-one counting."""

    def __init__(self, corpus):
        self.tokens = [token for line in corpus for token in line]
        self.firsts = [line[0][2] for line in corpus]
        self.steps = Counter((a[1], a[2], b[2]) for line in corpus for a, b in itertools.pairwise(line))

    def start(self, k):
        return math.log((self.firsts.count(k) + 1) / (len(self.firsts) + K))

    def a(self, p, j, k):
        return math.log((self.steps[p, j, k] + 1) / (sum(self.steps[p, j, each] for each in range(K)) + K))

    def b(self, word, p, k):
        size = None if any(word == token[0] for token in self.tokens) else 2
        seen = [token[0][:size] for token in self.tokens if token[1:] == (p, k)]
        return math.log((seen.count(word[:size]) + 1) / (len(seen) + len({token[0][:size] for token in self.tokens})))


def paper_recursion(tables, line, weight, transfer):
    """The full P × K form. Returns the score, and a check that a path is one that the backtrace may take."""
    v, y = zip(*line, strict=True)
    delta, options = [[[tables.start(k) + tables.b(v[0], p, k) for k in range(K)] for p in range(P)]], [None]
    for at in range(1, len(line)):
        rows = [y[at - 1] if transfer else p for p in range(P)]
        options.append(
            [[[delta[-1][row][j] + tables.a(row, j, k) for j in range(K)] for k in range(K)] for row in rows]
        )
        delta.append([[max(options[at][p][k]) + weight * tables.b(v[at], p, k) for k in range(K)] for p in range(P)])

    def allows(path):
        choices = [options[at][y[at - 1]][path[at]] for at in range(1, len(line))] + [delta[-1][y[-1]]]
        return all(scores[state] > max(scores) - 1e-4 for scores, state in zip(choices, path, strict=True))

    return max(delta[-1][y[-1]]), allows


@pytest.mark.parametrize("model", ["transfer", "double_agent"])
@given(corpus=corpora, lines=inputs, weight=st.sampled_from([1.0, 4.0]))
def test_two_layers_agree_with_the_papers_recursion(model, corpus, lines, weight):
    layer = fitted(model, corpus, estimator="paper", emission_weight=weight)
    for line, path, score in zip(lines, *decoded(layer, lines), strict=True):
        want, allows = paper_recursion(PaperTables(corpus), line, weight, model == "transfer")
        assert score == pytest.approx(want, abs=1e-4)
        assert allows(path)


def assert_best(score_of, line, path, score, size=K):
    best = max(map(score_of, paths(line, size)))
    assert score == pytest.approx(best, abs=1e-4)
    assert score_of(path) == pytest.approx(best, abs=1e-4)


@few
@given(corpora, inputs)
def test_first_order_agrees_with_enumeration(corpus, lines):
    tables = PaperTables([[(word, 0, state) for word, _, state in line] for line in corpus])
    for line, path, score in zip(lines, *decoded(fitted("hmm", corpus, estimator="paper"), lines), strict=True):

        def score_of(states, line=line):
            steps = sum(tables.a(0, j, k) for j, k in itertools.pairwise(states))
            return (
                tables.start(states[0])
                + steps
                + sum(tables.b(token[0], 0, k) for token, k in zip(line, states, strict=True))
            )

        assert_best(score_of, line, path, score)


def test_the_worked_french_example():
    text = "un/D ordinateur/N peut/V vous/P aider/V;il/P veut/V vous/P aider/V;"
    text += "il/P veut/V un/D ordinateur/N;il/P peut/V nager/V"
    corpus = [[(token[:-2], 0, "DNVP".index(token[-1])) for token in line.split()] for line in text.split(";")]
    layer = fitted("hmm", corpus, Labels("DNVP", "token", False), estimator="paper", smoothing=0.0)
    (path,), (score,) = decoded(layer, [[(word, 0) for word in ("un", "ordinateur", "veut", "nager")]])
    assert path == [0, 1, 2, 2]
    assert math.exp(score) == pytest.approx(1 / 392)


@few
@given(corpora)
def test_backoff_tables_are_the_stated_formulas(corpus):
    tables, hmm = fitted("transfer", corpus).tables, fitted("hmm", corpus).tables
    steps = Counter((a[1], a[2], b[2]) for line in corpus for a, b in itertools.pairwise([*line, (0, 0, K)]))
    got = torch.cat([tables.transitions, tables.end[:, :, None]], 2).exp()
    for p, j, k in itertools.product(range(P), range(K), range(K + 1)):
        plain = [sum(steps[q, j, to] for q in range(P)) + 0.01 for to in range(K + 1)]
        want = (steps[p, j, k] + 5 * plain[k] / sum(plain)) / (sum(steps[p, j, to] for to in range(K + 1)) + 5)
        assert got[p, j, k].item() == pytest.approx(want, rel=1e-4)
    # b is P(word | state) times a distribution over tags.
    words = TOKENIZER([" ".join(WORDS + UNSEEN)]).words
    torch.testing.assert_close(tables.for_every_tag(words).exp().sum(1), hmm.for_every_tag(words)[:, 0].exp())


def test_an_unknown_word_takes_after_rare_words_with_its_affixes():
    corpus = [
        [(word, 0, state)] for state, words in enumerate([["diced", "sliced"], ["finely", "thinly"]]) for word in words
    ]
    assert decoded(fitted("hmm", corpus), [[("minced", 0)], [("evenly", 0)]])[0] == [[0], [1]]


def interpolated(corpus):
    """Deleted interpolation, by its definition."""
    padded = [[K, K, *(token[2] for token in line), K] for line in corpus]
    grams = Counter(tuple(row[at : at + 3]) for row in padded for at in range(len(row) - 2))

    def counts(gram):
        for order in (2, 1, 0):
            yield [sum(n for other, n in grams.items() if other[order:stop] == gram[order:stop]) for stop in (3, 2)]

    votes = [1, 1, 1]
    for gram, count in grams.items():
        left_out = [(part - 1) / max(whole - 1, 1) for part, whole in counts(gram)]
        votes[left_out.index(max(left_out))] += count

    def mixed(gram):
        return sum(vote * part / max(whole, 1) for vote, (part, whole) in zip(votes, counts(gram), strict=True))

    return lambda gram: mixed(gram) / sum(mixed((*gram[:2], k)) for k in range(K + 1))


def log(value):
    return math.log(value) if value else -math.inf


@few
@given(corpora, inputs)
def test_second_order_agrees_with_enumeration(corpus, lines):
    chance = interpolated(corpus)
    # Equation 2: the previous state stands where the first layer's tag would.
    pairs = [[(b[0], a[2], b[2]) for a, b in itertools.pairwise([(0, 0, K), *line])] for line in corpus]
    tables, table = (
        PaperTables(pairs),
        {gram: log(chance(gram)) for gram in itertools.product(range(K + 1), repeat=3)},
    )
    for line, path, score in zip(
        lines, *decoded(fitted("second_order", corpus, estimator="paper"), lines), strict=True
    ):

        def score_of(states, line=line):
            row = [K, K, *states, K]
            words = sum(tables.b(token[0], row[at + 1], row[at + 2]) for at, token in enumerate(line))
            return words + sum(table[tuple(row[at : at + 3])] for at in range(len(row) - 2))

        assert_best(score_of, line, path, score)


def trace_trigrams(hmm, line, overrule=None):
    """Viterbi with δ and ψ over pairs, as loops. Returns the tags, and δ at each."""
    size, steps = len(hmm.labels), hmm.trigrams
    b = tokens_of([line]).spread(hmm.tables.given_tag(tokens_of([line]).words))[:, 0]
    delta = [{(size, k): b[0, k] + steps[size, size, k] for k in range(size)}]
    for at in range(1, len(line)):
        arriving = {
            (j, k): max(value + steps[i, j, k] for (i, end), value in delta[-1].items() if end == j)
            for j, k in paths("jk", size)
        }
        delta.append({(j, k): value + b[at, k] for (j, k), value in arriving.items()})
    tags, deltas, following, tag = [], [], size, None
    for at in reversed(range(len(line))):
        total = {(j, k): value + steps[j, k, following] for (j, k), value in delta[at].items()}
        if tag is None:
            tag = max(
                range(size), key=lambda k, total=total: max(value for pair, value in total.items() if pair[1] == k)
            )

        def psi(k, total=total):
            return max((pair for pair in total if pair[1] == k), key=total.get)[0]

        tag = overrule(at, tag, delta[at][psi(tag), tag]) if overrule else tag
        tags, deltas = [tag, *tags], [delta[at][psi(tag), tag], *deltas]
        tag, following = psi(tag), tag
    return tags, deltas


@few
@given(corpora, inputs)
def test_parallel_hmms_agree_with_the_papers_backtrace(corpus, lines):
    layer = MODELS["parallel"](MODELS["parallel"].Settings(), STATES, {"pos": TAGS, "parity": TAGS})
    data = data_of(corpus)
    gold = {"pos": data.knowledge["pos"], "parity": data.tags % 2}
    layer.fit(TrainingData(data.tokens, data.tags, gold))
    words = [token[0] for line in corpus for token in line]
    links = [Counter(zip(words, tags.tolist(), data.tags.tolist(), strict=True)) for tags in gold.values()]
    for line, path in zip(lines, decoded(layer, lines, given_tags=False)[0], strict=True):
        helpers = [trace_trigrams(auxiliary.hmm, line) for auxiliary in layer.auxiliaries]

        def overrule(at, tag, delta, helpers=helpers, line=line):
            decider = max(range(2), key=lambda each: helpers[each][1][at])
            linked = [links[decider][line[at][0], helpers[decider][0][at], k] for k in range(K)]
            return linked.index(max(linked)) if helpers[decider][1][at] > delta and any(linked) else tag

        assert path == trace_trigrams(layer.main, line, overrule)[0]


@pytest.mark.slow
@few
@given(corpora, inputs)
def test_the_joint_decoder_agrees_with_enumeration(corpus, lines):
    layer, tables = fitted("joint", corpus, estimator="paper"), PaperTables(corpus)
    seen = sorted({token[1:] for line in corpus for token in line})
    result = layer(tokens_of(lines), {})
    found = iter(zip(result.knowledge["pos"].tolist(), result.tags.tolist(), strict=True))
    for line, score in zip(lines, result.scores.tolist(), strict=True):

        def score_of(path, line=line):
            pairs = [seen[each] for each in path]
            total = tables.start(pairs[0][1]) + sum(tables.a(*a, b[1]) for a, b in itertools.pairwise(pairs))
            total += sum(layer.tag_steps[a[0], b[1], b[0]].item() for a, b in itertools.pairwise([(P, 0), *pairs]))
            return total + sum(tables.b(token[0], *pair) for token, pair in zip(line, pairs, strict=True))

        assert_best(score_of, line, [seen.index(next(found)) for _ in line], score, len(seen))


@pytest.mark.parametrize("start_from", ["supervised", "random"])
@few
@given(corpus=corpora)
def test_baum_welchs_likelihood_never_falls(start_from, corpus):
    likelihoods = fitted("baum_welch", corpus, start_from=start_from, iterations=8).likelihoods
    assert likelihoods.isfinite().all()
    assert (likelihoods.diff() > -1e-9).all()


@few
@given(corpora)
def test_a_baum_welch_step_gives_the_expected_counts(corpus):
    before, after = (fitted("baum_welch", corpus, iterations=count) for count in (0, 1))
    want = torch.zeros(K, K + 1, dtype=torch.float64)
    for line in corpus:
        chain = before.chain(tokens_of([line]), {})
        every = torch.tensor(list(paths(line)))
        scores = chain.emissions.gather(1, every.T).sum(0) + chain.start[every[:, 0]] + chain.end[every[:, -1]]
        weights = (scores + chain.transitions[0][every[:, :-1], every[:, 1:]].sum(1)).double().softmax(0)
        following = torch.cat([every[:, 1:], torch.full_like(every[:, :1], K)], 1)
        want.index_put_((every, following), weights[:, None].expand(every.shape), accumulate=True)
    used = want.sum(1) > 0.01
    torch.testing.assert_close(
        after.steps.exp().double()[used], (want / want.sum(1, keepdim=True))[used], atol=1e-3, rtol=0
    )
