"""Solves seeded random problems, and holds each eigenvalue, band index and bound against a dense solve."""

import argparse
import json
import sys
import time
from collections import Counter
from dataclasses import asdict
from pathlib import Path

from campaign.trial import judge


def read_log(path):
    """The verdicts by seed. A line that a kill cut short is left out."""
    lines = path.read_text().splitlines() if path and path.exists() else []
    return {verdict["seed"]: verdict for verdict in map(json.loads, (line for line in lines if line.endswith("}")))}


def summary(verdicts):
    yield f"{len(verdicts):,} problems and {sum(each['solves'] for each in verdicts):,} solves"
    yield f"{sum(each['seconds'] for each in verdicts):.0f} CPU seconds"
    yield f"the largest error is {max(each['closest'] for each in verdicts):.3f} of its bound"
    kinds = Counter(kind for each in verdicts for kind in each["kinds"])
    yield "kinds: " + ", ".join(f"{kind.replace('_', ' ')} {count}" for kind, count in sorted(kinds.items()))
    for reason, count in Counter(each["refusal"] for each in verdicts if each["refusal"]).items():
        yield f"refused, {reason}: {count}"
    yield f"faulty seeds: {[each['seed'] for each in verdicts if each['faults']] or 'none'}"


def main():
    parser = argparse.ArgumentParser(prog="run/campaign", description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=10_000, help="how many problems (10,000)")
    parser.add_argument("--first", type=int, default=0, help="the first seed (0)")
    parser.add_argument("--log", type=Path, help="a file of verdicts; seeds that it holds are not solved again")
    arguments = parser.parse_args()
    if arguments.count < 1 or arguments.first < 0:
        parser.error("give a count from 1, and a first seed from 0")
    seeds, verdicts = range(arguments.first, arguments.first + arguments.count), read_log(arguments.log)
    for seed in seeds:
        if seed not in verdicts:
            started = time.process_time()
            verdicts[seed] = asdict(judge(seed)) | {"seconds": time.process_time() - started}
            if arguments.log:
                with arguments.log.open("a") as log:
                    log.write("\n" + json.dumps(verdicts[seed]))
        if faults := verdicts[seed]["faults"]:
            print(f"seed {seed} ({', '.join(verdicts[seed]['kinds'])}): {faults[0]}", flush=True)
    print(*summary([verdicts[seed] for seed in seeds]), sep="\n")
    return any(verdicts[seed]["faults"] for seed in seeds)


if __name__ == "__main__":
    sys.exit(main())
