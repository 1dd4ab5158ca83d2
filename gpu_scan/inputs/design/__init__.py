"""Check a study's design: its strata, controls, subjects and covariates."""
