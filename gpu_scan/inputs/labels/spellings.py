"""When two labels name the same line, though they are spelt differently."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from unicodedata import normalize

from gpu_scan._console import listed, quoted
from gpu_scan.inputs.arrays.libraries import plain_label

Places = list[list[int]]
"""For each label, the positions of the IDs that name it."""

_SAMPLE_IN_A_HEADING = re.compile(
    r"LFQ.intensity.(.+)|(.+).Peak.(?:area|height)|(.+?)(?:.MaxLFQ)?[ ._]Intensity"
    r"|datafile[:.](.+)[:.](?:area|height)|(?:.*/)?(.+)\.bam",
    re.IGNORECASE,
)
"""As MaxQuant, MZmine 2, FragPipe, MZmine 3 and featureCounts write it."""
_WORD = re.compile(r"[A-Z]?[^\W\dA-Z_]{3,}|[A-Z]{3,}(?![a-z])")
_MOST_SLIPS, _TIMES_COMMONER = 2, 3


def key_of(label: Any) -> str:
    """Give the label as text that is the same for 7, 7.0 and "7", however accents are stored."""
    plain = label if type(label) in (str, int, float) else plain_label(label)
    text = normalize("NFC", str(plain)).strip()
    return re.sub(r"^(-?\d+)\.0+$", r"\1", text) if text.endswith("0") else text


def _as_it_is(label: Any) -> str:
    return repr(plain_label(label))


def unpadded(label: Any) -> str:
    """Give the key, less any zeros before a whole number."""
    key = key_of(label)
    return str(key.lstrip("0") or 0) if key.isdecimal() else key


def _bare(label: Any) -> str:
    """Strip what a known layout adds to a sample's name."""
    found = _SAMPLE_IN_A_HEADING.fullmatch(key := key_of(label))
    return next(filter(None, found.groups())) if found else key


def _in_r(label: Any) -> str:
    """Spell the bare label as R's make.names does."""
    name = _bare(label)
    return "X" * (not re.match(r"[^\W\d_]|\.(?!\d)", name)) + re.sub(r"[^\w.]", ".", name)


_Spelling = Callable[[Any], str]
_PLAIN: list[tuple[_Spelling, _Spelling]] = [(s, s) for s in (_as_it_is, key_of, unpadded)]
"""Pairs for a label and an ID, from the strictest."""
# R's spelling is tried on one side at a time, or CD4+ would be taken for CD4-.
_CHANGED = [(_bare, key_of), (key_of, _bare), (_bare, _in_r), (_in_r, _bare)]


def places_of(labels: Sequence[Any], ids: Sequence[Any], *, changed: bool = True) -> Places:
    """Find each label among the IDs, by the strictest spelling that has it.

    With `changed`, that may be the spelling of R or of a known layout. A spelling that would
    confuse two labels, or two IDs, is not used for them.
    """
    places: Places = [[] for _ in labels]
    missing, free = list(range(len(labels))), list(range(len(ids)))
    for of_label, of_id in _PLAIN + _CHANGED * changed:
        entries, lines = defaultdict(list), defaultdict(list)
        for place in free:
            entries[of_id(ids[place])].append(place)
        for line in missing:
            lines[of_label(labels[line])].append(line)
        for spelt in lines.keys() & entries.keys():
            if _one_name(labels, lines[spelt]) and _one_name(ids, entries[spelt]):
                for line in lines[spelt]:
                    places[line] = entries[spelt]
        if not (missing := [line for line in missing if not places[line]]):
            break
        taken = {place for found in places for place in found}
        free = [place for place in free if place not in taken]
    return places


def _one_name(labels: Sequence[Any], positions: list[int]) -> bool:
    return len(positions) == 1 or len({key_of(labels[place]) for place in positions}) == 1


def near_twins(option: str, levels: Sequence[Any]) -> list[str]:
    """Give a caveat if some levels differ only in case or blanks, or look like typing slips."""
    return _in_case_or_blanks(option, levels) + _slips(option, levels)


def _in_case_or_blanks(option: str, levels: Sequence[Any]) -> list[str]:
    spellings = defaultdict(list)
    for level in dict.fromkeys(level for level in levels if isinstance(level, str)):
        plain = "".join(normalize("NFKC", level).casefold().split()).rstrip(".")
        spellings[plain or level].append(level)
    twins = [" and ".join(map(quoted, alike)) for alike in spellings.values() if len(alike) > 1]
    if not twins:
        return []
    return [
        f"For {option}, the names {listed(twins)} differ only in case or blanks, and were kept "
        "apart. If they are one, spell them alike."
    ]


def _slips(option: str, levels: Sequence[Any]) -> list[str]:
    """Name the rare levels that are one letter from a common one."""
    counts = Counter(level for level in levels if isinstance(level, str))
    common = {
        key: level
        for level, count in counts.most_common()[::-1]
        if count >= _TIMES_COMMONER
        for key in _less_a_letter(level)
    }
    slips = {
        level: f"{quoted(level)} for {quoted(meant)}"
        for level, count in counts.items()
        if count <= _MOST_SLIPS
        for meant in filter(None, map(common.get, _less_a_letter(level)))
        if counts[meant] >= _TIMES_COMMONER * count and meant.casefold() != level.casefold()
    }
    if not slips:
        return []
    return [
        f"For {option}, a rare name looks like a typing slip: {listed(list(slips.values()))}. "
        "It was kept apart. If it is a slip, correct it."
    ]


def _less_a_letter(level: str) -> Iterator[str]:
    """Yield the level, and each way to drop a letter from one of its words.

    Two levels share one of these if a letter was added, lost, changed or moved. Digits, single
    letters and Roman numerals are meant to differ.
    """
    for word in _WORD.finditer(level):
        if set(word[0].casefold()) - set("ivx"):
            yield level.casefold()
            for place in range(*word.span()) if len(word[0]) > 3 else ():
                yield (level[:place] + level[place + 1 :]).casefold()
