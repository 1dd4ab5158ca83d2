"""A paragraph for a paper's methods section. It says only what the result records."""

from collections.abc import Sequence

from gpu_scan._console import a_shape
from gpu_scan.inputs.design.covariates import described
from gpu_scan.inputs.design.subjects import units_of
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.adjusted import BY_ODDS
from gpu_scan.results.data import ResultData, details_of, method_of, null_of, options_of, samples_of
from gpu_scan.results.styles import style_of
from gpu_scan.results.text import null_in_words

_REFERENCES = {
    "Liu and Guo": "Liu Y, Guo J. Distribution-Free, Size Adaptive Submatrix Detection with "
    "Acceleration.",
    "Shabalin et al., 2009": "Shabalin AA, Weigman VJ, Perou CM, Nobel AB (2009). Finding large "
    "average submatrices in high dimensional data. Annals of Applied Statistics.",
    "Berrett et al., 2020": "Berrett TB, Wang Y, Barber RF, Samworth RJ (2020). The conditional "
    "permutation test for independence while controlling for confounders. Journal of the Royal "
    "Statistical Society, Series B.",
    "Besag and Clifford, 1989": "Besag J, Clifford P (1989). Generalized Monte Carlo significance "
    "tests. Biometrika.",
    "Besag and Clifford, 1991": "Besag J, Clifford P (1991). Sequential Monte Carlo p-values. "
    "Biometrika.",
    "Freedman and Lane, 1983": "Freedman D, Lane D (1983). A nonstochastic interpretation of "
    "reported significance levels. Journal of Business and Economic Statistics.",
    "Hajek et al., 2018": "Hajek B, Wu Y, Xu J (2018). Submatrix localization via message passing. "
    "Journal of Machine Learning Research.",
    "Hartigan and Hartigan, 1985": "Hartigan JA, Hartigan PM (1985). The dip test of unimodality. "
    "Annals of Statistics.",
    "Hoeffding, 1963": "Hoeffding W (1963). Probability inequalities for sums of bounded random "
    "variables. Journal of the American Statistical Association.",
    "Lause et al., 2021": "Lause J, Berens P, Kobak D (2021). Analytic Pearson residuals for "
    "normalization of single-cell RNA-seq UMI data. Genome Biology.",
}
_TRANSFORMS = {
    "rank": "Values were replaced by their ranks.",
    "normal": "Values were replaced by the normal scores of their ranks.",
    "identity": "Each variable was standardised over all samples, and not ranked.",
    "log": "Each value x was replaced by sign(x) log(1 + |x|).",
    "pearson": "Counts were replaced by Pearson residuals (after Lause et al., 2021).",
    "pearson-sparse": "Counts were replaced by Pearson residuals (after Lause et al., 2021), with "
    "less weight for rare variables.",
}
_KINDS = {"greater": "high", "less": "low", "two-sided": "high or low"}
_CORRECTIONS = {"maxt": "the max-T method", "bonferroni": "Bonferroni's method"}


def methods(tests: Sequence[ResultData], *, several: bool = False, enriched: bool = False) -> str:
    first, options = tests[0], options_of(tests[0])
    sentences = [*_preparation(first, options), *_test(first, options)]
    if several:
        sentences.append(style_of(first).later_blocks)
    sentences += _confirmation(first)
    if enriched:
        sentences.append(
            "Blocks were compared with annotations, which the search did not see, by one-sided "
            "Fisher's exact tests for categories and two-sided Mann-Whitney tests for numbers, "
            "adjusted together by Holm's method."
        )
    sentences.append(f"The significance level was {options.alpha:g}, and the seed {first.seed}.")
    paragraph = " ".join(sentences)
    cited = [reference for name, reference in _REFERENCES.items() if name in paragraph]
    return "\n".join([paragraph, "", *cited])


def _preparation(result: ResultData, options: Options) -> list[str]:
    rows, columns = result.block.matrix_shape
    sentences = [
        f"We searched the {rows:,} × {columns:,} matrix for blocks of unusually "
        f"{_KINDS[options.alternative]} values with gpu_scan {result.versions['gpu_scan']}."
    ]
    if searched := details_of(result).searched:
        sentences.append(
            f"The search saw {a_shape(*searched, grouped=True)} part of it, of samples chosen at "
            "random and the variables that varied most in them. If samples were left out, every "
            "sample was then placed by its weighted mean normal score in each block's variables."
        )
    if subjects := units_of(options).description:
        sentences.append(f"Samples were grouped by subject ({subjects}).")
    if options.transform:
        sentences.append(_TRANSFORMS[options.transform])
    if preparation := style_of(result).preparation:
        ranked = "those of common variables were ranked, " * options.on_counts
        sentences.append(preparation.format(ranked=ranked, line=str(samples_of(result))[:-1]))
    elif options.standardize:
        sentences.append(f"The {options.standardize} were standardised.")
    sentences += filter(None, [null_of(result).preparation])
    if options.covariates:
        ranks = " and any numbers' own ranks" * (options.transform in ("rank", "normal"))
        null = (
            "Each null matrix drew the cases by their odds in a conditional logistic regression on "
            "the covariates (Berrett et al., 2020)."
            if result.null.startswith(BY_ODDS)
            else "The fit was repeated in each null matrix (Freedman and Lane, 1983)."
        )
        sentences.append(
            "Each variable was replaced by its residuals from a linear fit to "
            f"{', '.join(described(options.covariates))}{ranks}. {null}"
        )
    if options.nan_policy == "omit":
        sentences.append("Any missing cells stayed in place, and counted as the mean.")
    return sentences


def _test(result: ResultData, options: Options) -> list[str]:
    if own := style_of(result).wording:
        return own.method(result)
    nets = {"lean": " of the lean net", "fast": " of the fast search"}
    nets["deep"] = " of the fast search, with message passing (Hajek et al., 2018) if X was large"
    net = nets.get(str(result.options["sizes"]), "")
    views = ", in the plain and the decorrelated view" * bool(options.decorrelate)
    views += " (of normal scores)" * (options.decorrelate == "ranks")
    correction = options.correction if result.n_resamples else "bonferroni"
    sentences = [
        "We used the permutation test of Liu and Guo on the scan statistic, found by LAS hill "
        f"climbing (Shabalin et al., 2009) at {len(result.sizes):,} block sizes{net}{views}, "
        f"with p-values adjusted over sizes by {_CORRECTIONS[correction]}."
    ]
    if controls := details_of(result).controls:
        sentences.append(
            f"Only the {controls.count(False):,} cases were searched; {sum(controls):,} samples "
            "were controls."
        )
    method, reported = method_of(result)
    sentences += method.sentences(reported)
    null, how = null_in_words(result), null_of(result).drawn_by
    if not result.n_resamples:
        return [*sentences, f"The bound settled the test, for {null}, and none was sampled."]
    sentences.append(
        f"The null distribution came from {method.source}{result.n_resamples:,} {null}{how}; "
        f"the test is {'exact' if result.exact else 'approximate'} under this null."
    )
    sentences += _rotations(result)
    if result.stopped_early:
        sentences.append(
            f"Sampling stopped at {result.exceedances} exceedances (Besag and Clifford, 1991)."
        )
    return sentences


def _rotations(result: ResultData) -> list[str]:
    """Say how the fast search permuted. A result from before version 5 did not record it."""
    rotated, shuffled = details_of(result).rotated, result.null.startswith("permutations")
    if result.options["sizes"] not in ("fast", "deep") or not shuffled or rotated is False:
        return []
    when = "Each" if rotated else "Unless lines were short or cells missing, each"
    return [
        f"{when} permutation rotated every line by a random offset, starting from a hub that was "
        "one such step from the data (Besag and Clifford, 1989)."
    ]


def _confirmation(result: ResultData) -> list[str]:
    if not (run := details_of(result).confirmation):
        return []
    if result.options["confirm"] == "split":
        return [
            f"To ask whether a block's samples stand apart, we took the mean normal score of its "
            f"variables in {run.n_resamples:,} samples that the search did not see, and tested it "
            "for a second mode by the dip (Hartigan and Hartigan, 1985), adjusted over the blocks "
            "by Holm's method. We call a block that passes this approximate test a group, and any "
            "other a correlated module."
        ]
    other = "a correlated module" if style_of(result).in_a_table else "unconfirmed"
    return [
        f"To ask whether a block's samples stand apart by more than correlation explains, we "
        f"compared it with the top scores in {run.n_resamples:,} {run.null}, in the ranks and in a "
        "decorrelated view of them. This approximate test adjusts over all blocks. We call a block "
        f"that passes it a group, and any other {other}."
    ]
