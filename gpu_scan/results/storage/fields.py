"""What each field of a stored result must be. An edited file fails here, by the field's name."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from gpu_scan._common import Shape
from gpu_scan.inputs import checks
from gpu_scan.inputs.options import CHOICES, CONTROLS, FLIPS, STRATA, Options, samples_in
from gpu_scan.inputs.partition import AXES
from gpu_scan.nulls.table import CALIBRATIONS, permute_values
from gpu_scan.results.data import VIEWS
from gpu_scan.running.versions import Record


class Kind(NamedTuple):
    words: str
    fits: Callable[[Any], bool]


def _is_number(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < 2**63)


TEXT = Kind("text", lambda value: isinstance(value, str))
TRUTH = Kind("true or false", lambda value: isinstance(value, bool))
NUMBER = Kind("a number", _is_number)
FINITE = Kind("a finite number", lambda value: _is_number(value) and math.isfinite(value))
CHANCE = Kind("a probability above 0", lambda value: _is_number(value) and 0 < value <= 1)
COUNT = Kind("a whole number", lambda value: type(value) is int and value >= 0)
LABEL = Kind("text or a number", lambda value: isinstance(value, str | int | float))
_FORMAT = Kind("one of gpu_scan's", lambda value: str(value).startswith("gpu_scan."))
FIELDS = Kind("a group of fields", lambda value: isinstance(value, dict))


def or_null(kind: Kind) -> Kind:
    return Kind(f"{kind.words} or null", lambda value: value is None or kind.fits(value))


def below(limit: int, least: int = 0) -> Kind:
    words = f"a whole number from {least} to {limit - 1}"
    return Kind(words, lambda value: type(value) is int and least <= value < limit)


def one_of(*words: Any) -> Kind:
    return Kind(f"one of {', '.join(map(repr, words))}", lambda value: value in words)


def list_of(kind: Kind, length: int | None = None, *, may_be_empty: bool = False) -> Kind:
    def fits(value: Any) -> bool:
        if not isinstance(value, list | tuple) or length not in (None, len(value)):
            return False
        return bool(value or may_be_empty) and all(map(kind.fits, value))

    return Kind(f"a list{f' of {length:,}' if length else ''}, each {kind.words}", fits)


def pair_of(first: Kind, second: Kind) -> Kind:
    return Kind(
        f"a pair: {first.words}; and {second.words}",
        lambda v: (
            isinstance(v, list | tuple) and len(v) == 2 and first.fits(v[0]) and second.fits(v[1])
        ),
    )


def check(fields: Record, prefix: str = "", **kinds: Kind) -> None:
    for name, kind in kinds.items():
        if name not in fields:
            raise KeyError(prefix + name)
        if not kind.fits(fields[name]):
            raise ValueError(
                f"{prefix}{name} must be {kind.words}, not {checks.brief(fields[name])}"
            )


def check_stamp(record: Record) -> None:
    check(record, format=_FORMAT, format_version=COUNT, versions=FIELDS)
    check(record["versions"], "versions.", gpu_scan=TEXT)


def check_tests(record: Record) -> None:
    check(record, final=or_null(FIELDS), interrupted=TRUTH)
    check(record, results=list_of(FIELDS, may_be_empty=bool(record["final"])))


def check_fields(record: Record) -> None:
    """Of one test, at today's version."""
    check(record, pvalue=CHANCE, bonferroni_pvalue=CHANCE, pvalue_floor=CHANCE, seed=COUNT)
    check(record, null=TEXT, backend=TEXT, caveats=list_of(TEXT, may_be_empty=True))
    check(record, exact=TRUTH, stopped_early=TRUTH, set_aside_whole=TRUTH, listed=TRUTH)
    check(record, block=FIELDS, options=FIELDS, effect=or_null(FIELDS), calibration=or_null(FIELDS))
    check(record, n_resamples=below(2**32), shape=list_of(below(checks.MAX_CELLS + 1, 1), 2))
    check(record, exceedances=below(record["n_resamples"] + 1))
    used = record["n_resamples"] if record.get("null_distribution") else None
    check(record, null_distribution=list_of(FINITE, used, may_be_empty=True))
    rows, columns = record["shape"]
    check(record, sizes=list_of(pair_of(below(rows + 1, 1), below(columns + 1, 1))))
    scores, pvalues = (list_of(kind, len(record["sizes"])) for kind in (FINITE, CHANCE))
    check(record, size_scores=scores, size_pvalues=pvalues, adjusted_pvalues=pvalues)
    check(record, statistics=list_of(NUMBER, len(record["sizes"])))
    reach = Kind(
        "rows, columns and a shift",
        lambda v: list_of(or_null(FINITE), 3).fits(v) and None not in v[:2],
    )
    reaches = list_of(reach, may_be_empty=True)
    check(record, view=one_of(*VIEWS), effect_size=or_null(NUMBER), detectable=reaches)
    log = Kind("a finite number of at most 0", lambda value: FINITE.fits(value) and value <= 0)
    check(record, log10_pvalue_bound=or_null(log))
    _check_lines(record)
    _check_options(record)
    a_shape = or_null(list_of(COUNT, 2))
    check(record, confirmation=or_null(FIELDS), rotated=or_null(TRUTH), searched=a_shape)
    if (flips := record["confirmation"]) is not None:
        check(
            flips, "confirmation.", pvalue=CHANCE, run_pvalue=CHANCE, null=TEXT, n_resamples=COUNT
        )
    samples = columns if samples_in(record["options"]) == "columns" else rows
    check(record, outliers=list_of(below(samples), may_be_empty=True))


def check_annotations(record: Record, shape: Shape) -> None:
    check(record, annotations=FIELDS)
    stored = record["annotations"]
    check(stored, "annotations.", rows=FIELDS, columns=FIELDS)
    check(stored, "annotations.", in_design=list_of(TEXT, may_be_empty=True))
    for axis, length in zip(AXES, shape, strict=True):
        for name, values in stored[axis].items():
            numeric = isinstance(values, list) and any(map(_is_number, values))
            kind = list_of(or_null(FINITE if numeric else TEXT), length)
            if not kind.fits(values):
                raise ValueError(f"annotations.{axis}.{name} must be {kind.words}")


def _check_lines(record: Record) -> None:
    block, lengths = record["block"], record["shape"]

    def for_each_line(kind: Kind) -> list[Kind]:
        return [list_of(kind, length) for length in lengths]

    rows, columns = (list_of(below(length)) for length in lengths)
    check(block, "block.", rows=rows, columns=columns, direction=one_of("greater", "less"))
    check(block, "block.", mean=NUMBER, score=NUMBER)
    for axis in "row", "column":
        lines = block[f"{axis}s"]
        rising = Kind("in rising order", lambda value: list(value) == sorted(set(value)))
        check(block, "block.", **{f"{axis}s": rising, f"{axis}_labels": list_of(LABEL, len(lines))})
    members = [block["rows"], block["columns"]]
    reordered = Kind(
        "the block's rows and columns, in any order",
        lambda v: pair_of(rows, columns).fits(v) and list(map(sorted, v)) == members,
    )
    check(record, ranking=or_null(reordered))
    check(record, labels=pair_of(*map(or_null, for_each_line(LABEL))))
    check(record, confidence=or_null(pair_of(*for_each_line(or_null(FINITE)))))
    check(record, set_aside=list_of(pair_of(rows, columns), may_be_empty=True))
    if (effect := record["effect"]) is not None:
        mean = or_null(NUMBER)
        row_means, column_means = for_each_line(mean)
        check(effect, "effect.", inside=mean, outside=mean)
        check(effect, "effect.", row_means=row_means, column_means=column_means)


def _check_options(record: Record) -> None:
    options = record["options"]
    if "time" in options:
        check(options, "options.", time=one_of(*AXES), period=or_null(COUNT), detrend=TRUTH)
        check(options, "options.", longest=COUNT)
        scan = {"sizes": None, "restarts": None, "rounds": None}
        options = Options(permute="shift-rows").keywords() | scan | options
    check(options, "options.", **{name: one_of(*words) for name, words in CHOICES.items()})
    schemes = one_of(*permute_values())
    check(options, "options.", permute=schemes, alpha=FINITE, stop_after=or_null(COUNT))
    count = Kind("a whole number or 'auto'", lambda value: value == "auto" or COUNT.fits(value))
    check(options, "options.", n_resamples=count)
    sizes = Kind(
        "a net's name, null or a list of sizes",
        lambda v: v is None or TEXT.fits(v) or list_of(pair_of(COUNT, COUNT)).fits(v),
    )
    effort = or_null(Kind("a whole number or a word", lambda v: TEXT.fits(v) or COUNT.fits(v)))
    check(options, "options.", sizes=sizes, restarts=effort, rounds=effort)
    if "confirm" in options:
        check(options, "options.", confirm=one_of(None, *FLIPS, "split"))
    if "drop_columns" in options:
        check(options, "options.", drop_columns=list_of(TEXT, may_be_empty=True))
    for name, length in zip(STRATA, record["shape"], strict=True):
        if name in options:
            check(options, "options.", **{name: list_of(LABEL, length)})
    samples = record["shape"][samples_in(options) == "columns"] if samples_in(options) else 0
    if "subjects" in options:
        check(options, "options.", subjects=list_of(LABEL, samples))
    if "covariates" in options:
        check(options, "options.", covariates=FIELDS)
        for name, values in options["covariates"].items():
            if not any(list_of(kind, samples).fits(values) for kind in (FINITE, TEXT)):
                raise ValueError(
                    f"options.covariates.{name} must be a number or text for each sample"
                )
    lengths = [n for name, n in zip(CONTROLS, record["shape"], strict=True) if name in options]
    check(record, controls=list_of(TRUTH, lengths[0]) if lengths else one_of(None))
    of_controls = {name: record["controls"] for name in CONTROLS if name in options}
    Options.from_keywords(options | of_controls)
    if record["calibration"] is not None:
        check(record["calibration"], "calibration.", null=one_of(*CALIBRATIONS))
