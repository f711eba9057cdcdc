import sys
from collections import Counter

from .judge import (
    judge_block,
    judge_compiled_solver,
    judge_flow,
    judge_model,
    judge_tree,
    judge_wide_block,
)

blocks, models, first = map(int, [*sys.argv[1:], 0][:3])
failures = 0
counts = {judge_block: blocks, judge_wide_block: blocks, judge_compiled_solver: blocks}
counts |= {judge_model: models, judge_flow: models // 2, judge_tree: models}
for judge, count in counts.items():
    tally = Counter()
    for seed in range(first, first + count):
        try:
            tally[judge(seed)] += 1
        except Exception as error:
            failures += 1
            print(f"{judge.__name__}({seed}): {error!r}"[:250], flush=True)
    print(judge.__name__, dict(tally), flush=True)
sys.exit(f"{failures} failed" if failures else 0)
