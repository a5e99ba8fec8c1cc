"""Check many generated studies, and print each verdict as it comes."""

import argparse
import re
import sys
from collections import Counter

from tests.generated.runner import LIMIT, verdicts


def summary(found):
    """The commonest refusals, how the studies ended, and the seeds that failed."""
    refusals = Counter(_gist("fit", one.detail) for one in found if one.status == "refused")
    refusals.update(_gist(*pair) for one in found for pair in (one.refusals or {}).items())
    lines = ["Refusals:", *(f"{times:6} {gist}" for gist, times in refusals.most_common())]
    counts = Counter(one.status for one in found)
    ends = ", ".join(f"{counts[status]} {status}" for status in ("fitted", "refused", "failed"))
    seconds = sum(one.seconds for one in found) / len(found)
    lines.append(f"{len(found)} studies: {ends}. A study took {seconds:.2f} CPU seconds.")
    if counts["failed"]:
        lines.append(f"Failed: {' '.join(str(o.seed) for o in found if o.status == 'failed')}")
    return "\n".join(lines)


def _gist(name, message):
    return f"{name}: {re.sub(r'\d[\d.,-]*', '#', message)[:80]}"


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.generated", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=500, help="how many seeds")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes")
    parser.add_argument("--limit", type=float, default=LIMIT, help="seconds for one study")
    asked = parser.parse_args(arguments)
    if min(asked.count, asked.jobs) < 1 or asked.first < 0:
        parser.error("--count and --jobs must be at least 1, and --first at least 0.")
    found = []
    for verdict in verdicts(
        range(asked.first, asked.first + asked.count), asked.jobs, limit=asked.limit
    ):
        print(verdict, flush=True)
        found.append(verdict)
    print(summary(found))
    return int(any(one.status == "failed" for one in found))


if __name__ == "__main__":
    sys.exit(main())
