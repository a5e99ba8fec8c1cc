"""The documentation site. `python -m docsite` builds it into output/site."""
