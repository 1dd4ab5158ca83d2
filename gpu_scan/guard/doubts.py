"""Keep the caveats of one test from contradicting each other."""

import re
from collections.abc import Sequence

_DOUBT = re.compile(
    r"p-value (tiny|small|too small|far too small)|too small a p-value|do not rely on the p-value"
    r"|can make a block"
)
_ASSURANCE = re.compile(r" The p-value stays valid\.|(?<=The test )stays valid but ")


def pvalue_is_in_doubt(caveats: Sequence[str]) -> bool:
    """Say whether any of these caveats says that the p-value may be too small."""
    return any(map(_DOUBT.search, caveats))


def with_no_false_assurance(caveats: Sequence[str], *, exact: bool) -> list[str]:
    """Take out "stays valid", unless the test is exact and no caveat doubts it."""
    if exact and not pvalue_is_in_doubt(caveats):
        return list(caveats)
    return [_ASSURANCE.sub("", caveat) for caveat in caveats]
