"""Drawn goals that each need one mechanism of the search, against dynamic programming that shares no code with it."""

import goals
import pytest

SEEDS = {
    "a pole of the power is no root of its limit": 51297,
    "a floor bars the way to the melting point": 52521,
    "melting begins beside the end of a step": 285,
    "melting begins many steps from where the first guess has it": 530,
    "runs that break a floor would stop after the wrong peak": 53934,
    "each step of a rising price holds an optimum": 53452,
    "a slight peak lies just before the latest end": 60421,
    "the latest end lies just after a peak": 61781,
    "the latest end that is allowed is the best": 59113,
    "a late peak of a fading price is the best time to stop": 56996,
    "the best run cycles on a latent heat that others never reach": 55890,
}


@pytest.mark.parametrize("seed", SEEDS.values(), ids=SEEDS)
def test_the_judge_finds_no_better_run(seed):
    _, outcome, _, _, optimality = goals.judge(seed, time_limit=120.0)
    assert (outcome, optimality) == ("not beaten", "searched")
