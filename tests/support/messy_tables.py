"""Clean tables, the clutter that tools add to them, and a user who does as the messages say."""

import ast
import io
import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

import gpu_scan as gs

TISSUES = "liver lung heart brain colon skin blood spleen kidney muscle testis bone".split()
MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()
NAMINGS = {
    "numbered": lambda j, _: f"S{j + 1}",
    "accessions": lambda j, _: f"GSM{40711 + 3 * j}",
    "files": lambda j, _: f"{TISSUES[j]}.bam",
    "dates": lambda j, _: f"{j + 1}/22/20",
    "months": lambda j, _: MONTHS[j],
    "two arms": lambda j, n: f"{'ctrl' if j < n / 2 else 'treated'}_{j % ((n + 1) // 2) + 1}",
    "pairs": lambda j, _: f"P{j // 2 + 1}_{('tumour', 'normal')[j % 2]}",
    "a control first": lambda j, _: f"T{j}" if j else "Control",
    "wells": lambda j, _: f"{'ABC'[j % 3]}{j // 3 + 1}",
    "tissues": lambda j, _: TISSUES[j],
}


def _expression(generator, shape):
    """Genes of very different levels, in samples of uneven depth."""
    levels = generator.normal(4, 2, (shape[0], 1)) + generator.normal(0, 0.4, shape[1])
    return np.exp(levels + generator.normal(0, 0.4, shape))


VALUES = {
    "small counts": lambda g, shape: g.poisson(g.uniform(1, 20), shape),
    "sparse counts": lambda g, shape: g.poisson(g.gamma(0.5, 2, (shape[0], 1)), shape),
    "read counts": lambda g, shape: g.poisson(_expression(g, shape)),
    "intensities": lambda g, shape: (1000 * _expression(g, shape)).round(1),
    "logs": lambda g, shape: np.log2(_expression(g, shape) + 1).round(4),
    "normal": lambda g, shape: g.normal(size=shape).round(4),
    "proportions": lambda g, shape: g.beta(1, 2, shape).round(4),
}
ANNOTATIONS = {
    ("Lat", "breite", "y_deg"): lambda g, n: g.uniform(-60, 70, n).round(4),
    ("Long", "laenge", "x_deg"): lambda g, n: g.uniform(-170, 170, n).round(4),
    ("m/z", "mzmed", "precursor"): lambda g, n: g.uniform(80, 900, n).round(4),
    ("RT [min]", "rt", "elution"): lambda g, n: g.uniform(0.5, 15, n).round(2),
    ("Length", "aa", "bases"): lambda g, n: g.integers(200, 9000, n),
    ("Score", "hyperscore", "andromeda"): lambda g, n: g.gamma(2, 40, n).round(2),
    ("Coverage", "Seq. cov. [%]"): lambda g, n: g.uniform(1, 90, n).round(1),
    ("Probability", "PEP", "q-value"): lambda g, n: g.uniform(0, 1, n).round(5),
    ("Description", "Gene"): lambda g, n: [f"protein {chr(97 + i % 26)}{i}" for i in range(n)],
}
QUANTITIES = [
    ("{} Intensity", "{} Spectral Count"),
    ("Abundance: {}", "Peptides: {}"),
    ("{}.AVG_Signal", "{}.Detection Pval"),
    ("area_{}", "rt_{}"),
]
MARKS = ["***", "-", "n.d.", "Filtered", "#VALUE!", "?", "absent"]


def pick(generator, choices):
    choices = list(choices)
    return choices[generator.integers(len(choices))]


def clean_table(generator):
    shape = int(pick(generator, (6, 12, 40, 120))), int(generator.integers(4, 13))
    naming = NAMINGS[pick(generator, NAMINGS)]
    values = VALUES[pick(generator, VALUES)](generator, shape)
    rows = [f"{pick(generator, ('ACT', 'BRX', 'CDK', 'FOX'))}{i + 1}" for i in range(shape[0])]
    return pd.DataFrame(values, rows, [naming(j, shape[1]) for j in range(shape[1])])


def saved_as(generator, frame, title="", short_rows=False, below=""):
    """In any separator, encoding and letter case."""
    sep, case = pick(generator, ",\t;"), pick(generator, (str, str, str.upper, str.lower))
    text = frame.rename(columns=case).to_csv(sep=sep, index_label=case("feature"))
    if short_rows:
        head, *body = text.splitlines()
        text = "\n".join([head, *(line.rstrip(sep) for line in body), ""])
    text = title + text + below.replace(",", sep)
    return text.encode(pick(generator, ("utf-8", "utf-8-sig", "utf-16")))


def cluttered(generator, clean):
    """The file, and the values that it should give."""
    frame, values = clean.astype(object), clean.to_numpy(float)
    height, width = clean.shape
    does = generator.random(5) < 0.3
    if does[0]:
        holes = generator.random(clean.shape) < pick(generator, (0.02, 0.2))
        frame, values = frame.mask(holes, pick(generator, MARKS)), np.where(holes, np.nan, values)
    if does[1]:
        frame.iloc[height // 2, -1], values[height // 2, -1] = "", np.nan
    if does[2]:
        matrix, other = pick(generator, QUANTITIES)
        counts = pd.DataFrame(generator.poisson(2, clean.shape), clean.index, clean.columns)
        frame = pd.concat(
            [counts.rename(columns=other.format), frame.rename(columns=matrix.format)], axis=1
        )
    at_the_end = generator.random() < 0.3
    for index in generator.permutation(len(ANNOTATIONS))[: generator.integers(min(width, 5))]:
        names, cells = list(ANNOTATIONS.items())[index]
        frame.insert(frame.shape[1] * at_the_end, pick(generator, names), cells(generator, height))
    title = "Exported values\n\n" * int(does[3])
    below = "\nYearly sums\nfeature,A,B,C\nx,1,2,3\ny,4,5,6\n" * int(does[4])
    return saved_as(generator, frame, title, does[1], below), values


def advised(message):
    """The options with which a message would be rid of what it doubts."""
    found = re.findall(
        r"\b(drop_columns|drop_rows|columns|pivot|missing|pad_rows|table|row_labels|header|decimal)"
        r"=(True|\d+|'.+?'|[\[(].*?[\])]) \(--",
        message.partition("say so with")[0],
    )
    return {name: ast.literal_eval(value) for name, value in reversed(found)}


@dataclass
class Outcome:
    frame: pd.DataFrame | None
    messages: list[str]
    options: dict


def following_advice(content, most_steps=6, read_matrix=gs.read_matrix):
    """The frame is None at a dead end: a refusal that names nothing new."""
    options, messages = {}, []
    for _ in range(most_steps):
        frame = None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                frame = read_matrix(io.BytesIO(content), **options)
                said = [str(warning.message) for warning in caught]
            except ValueError as error:
                said = [str(error)]
        messages += said
        advice = {name: value for message in said for name, value in advised(message).items()}
        if options | advice == options:
            break
        options |= advice
    return Outcome(frame, messages, options)


def fate(seed):
    """Of one cluttered table: right, a dead end, or a misread that a message led to or none did."""
    generator = np.random.default_rng(seed)
    content, values = cluttered(generator, clean_table(generator))
    frame = following_advice(content).frame
    if frame is None:
        return "a dead end"
    if np.array_equal(frame, values, equal_nan=True):
        return "right"
    return "data set aside on advice" if frame.size < values.size else "a silent misread"


def is_questioned(seed):
    generator = np.random.default_rng(seed)
    return bool(following_advice(saved_as(generator, clean_table(generator)), 1).messages)
