"""The way from checked arguments to results: which tests are run, and what is made of them."""
