"""Simulated studies with controls, for tests and benchmarks alike. The cases come first."""

import numpy as np
import pandas as pd

COVARIATES = (
    *("unrelated", "confounded", "skewed", "categories", "curved", "noisy batch", "spread"),
    *("counts", "three", "wide", "wrong model", "interaction", "wild value"),
)


def repeated_samples(generator, of_a_case=(4, 4), of_a_control=(4, 4), each=10, genes=40):
    """No effect. A subject's samples number between those limits, and share half their variance."""
    counts = [generator.integers(low, high + 1, each) for low, high in (of_a_case, of_a_control)]
    subjects = np.repeat(np.arange(2 * each), np.concatenate(counts))
    X = generator.normal(size=(2 * each, genes))[subjects]
    return X + generator.normal(size=X.shape), subjects, subjects >= each


def pairs(generator, count=30, raised=12, shift=5):
    """Each sample has a level of its own, and some cases are raised in 10 of 40 genes."""
    X = generator.normal(size=(2 * count, 40)) + generator.normal(size=(2 * count, 1))
    X[:raised, :10] += shift
    places = np.arange(2 * count)
    return X, {"control_rows": places >= count, "row_strata": places % count}


def confounded(generator, kind="confounded", each=30, genes=100, noise="normal", gap=13):
    """No effect. A fifth of the genes follow a covariate, which mostly differs between groups.

    By default it is age, and the cases are older by `gap` years.
    """
    control = np.arange(2 * each) >= each
    age = 45 + gap * ~control * (kind != "unrelated") + 10 * generator.normal(size=2 * each)
    covariate, effect, spread, more = age, 0.08 * (age - 50), 1, {}
    if kind == "skewed":
        covariate = np.exp(effect)
        effect = covariate / covariate.std()
    elif kind == "categories":
        bands = np.argsort(np.argsort(age)) * 3 // len(age)
        covariate, effect = np.array(list("abc"))[bands], np.array([0, 2, 1.5])[bands]
    elif kind == "curved":
        effect = 2.0 * (age > 52)
    elif kind in ("noisy batch", "counts"):
        first = _more_often_in_cases(generator, control)
        covariate, effect, spread = np.where(first, "a", "b"), 1.0 * first, 1 + first
    elif kind == "spread":
        spread = np.exp((age - 50) / 25)
    elif kind == "three":
        first, weight = _more_often_in_cases(generator, control), generator.normal(0.5 * ~control)
        more = {"sex": np.where(first, "f", "m"), "weight": weight}
        effect, spread = effect + first + weight**2 / 2, np.exp((age - 50) / 40) * (1 + first / 2)
    elif kind == "wide":
        covariate = 50 + np.where(control, 7, 15) * generator.normal(size=2 * each)
        effect, spread = np.abs(covariate - 50) / 10, 1 + np.abs(covariate - 50) / 20
    elif kind == "interaction":
        female = generator.random(2 * each) < 0.5
        covariate = age - gap * ~control * ~female
        effect, more = 0.1 * (covariate - 50) * female, {"sex": np.where(female, "f", "m")}
    elif kind == "wild value":
        covariate = np.r_[age[:-1], 999]
    elif kind == "wrong model":
        # The odds jump at one age, which no smooth curve fits, and the genes' spread rises.
        older = _more_often_in_cases(generator, control)
        covariate = 50 + np.where(older, 1, -1) * generator.uniform(0, 20, 2 * each)
        effect, spread = 0.08 * (covariate - 50), np.exp((covariate - 50) / 25)
    X = generator.normal(size=(2 * each, genes)) * np.reshape(spread, (-1, 1))
    X[:, : genes // 5] += effect[:, None]
    X = {"normal": X, "log-normal": np.exp(X), "sparse": X.clip(0.5)}[noise]
    if kind == "counts":
        # Five genes are expressed in one sex alone.
        means = generator.lognormal(3, 1, genes) * generator.lognormal(0, 0.3, (2 * each, 1))
        means[~first, :5] = 0
        X = generator.poisson(means * generator.gamma(10, 0.1, means.shape))
    return X, control, {"z": covariate} | more


def _more_often_in_cases(generator, control):
    return generator.random(len(control)) < np.where(control, 0.25, 0.75)


def clean(generator, each=30, shift=0, counts=False):
    """Correlated genes, and a sheet of ten columns that have nothing to do with anything."""
    size = 2 * each
    X = generator.normal(size=(size, 60)) + 0.5 * (not counts) * generator.normal(size=(size, 1))
    X[:each, :10] += shift
    columns = {f"number {n}": generator.normal(size=size) for n in range(3)}
    columns |= {"skewed": generator.lognormal(size=size), "order": generator.permutation(size)}
    columns |= {f"{n} codes": generator.integers(n, size=size) for n in (3, each)}
    columns |= {f"{n} levels": generator.choice(list("abcdef")[:n], size) for n in (2, 4, 6)}
    X = generator.poisson(50 * np.exp(0.3 * X)) if counts else X
    return X, np.arange(size) >= each, pd.DataFrame(columns)
