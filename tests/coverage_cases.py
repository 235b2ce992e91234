"""Jobs with a known price, for the audit of intervals and for its quick form."""

from datetime import date

import desk
import numpy as np
from daily import NEW_YORK, daily
from desk import hundred
from helpers import ROOT, job, short

import mc

CONTINUOUS, VANILLA = {"monitoring": "continuous"}, {"type": "vanilla"}
MFBM = {"type": "mfbm", "hurst": 0.7, "volatility": 0.2}
DOWN_IN = {"type": "barrier", "right": "put", "direction": "down", "knock": "in", "barrier": 900}
UP_OUT = {"type": "barrier", "direction": "up", "knock": "out", "barrier": 1100}
DOWN_OUT = {"type": "barrier", "direction": "down", "knock": "out", "barrier": 800, "maturity": 1}
COUNT = {"levels": [110, 125], "window_days": 10, "required_days": 7}
POOLED = {"levels": [110], "window_days": 5, "average": "pooled", "expiry": date(2025, 1, 31)}
ASIAN, FREE = {"right": "call", "strike": 100}, {"earliest_day": 5}


def config(name, tolerance):
    return mc.load(ROOT / "configs" / f"{name}.toml").replace(simulation={"tolerance": tolerance})


ORDINARY = {
    "WMA call, three months": job(simulation={"tolerance": 0.02}),
    "WMA put, random volume": short(
        10, contract={"right": "put"}, market={"spot": 960}, volume={"dispersion": 0.8}
    ),
    "WMA vanilla": short(
        5,
        contract=VANILLA | {"monitoring": "wma"},
        volume={"dispersion": 0.8},
        simulation={"tolerance": 0.005},
    ),
    "continuous call": job(contract=CONTINUOUS),
    "vanilla": job(contract=VANILLA, simulation={"tolerance": 0.1}),
    "knock-in": job(contract=DOWN_IN),
    "discrete knock-in": job(contract=DOWN_IN | {"monitoring": "discrete", "monitoring_dates": 12}),
    "barrier with a rebate": config("barrier-rebate", 0.01),
    "barrier in a window": config("barrier-window", 0.02),
    "KODI": config("kodi", 3e-4),
    "American put, four dates": config("american-put", 0.01).replace(
        contract={"exercise_dates": 4}, simulation={"upper_bound": False}
    ),
    "American constant policy": config("american-partial", 0.02).replace(
        contract={"exercise_level": 82}
    ),
    "Markov MFBM": job(
        contract=CONTINUOUS, model=MFBM | {"dynamics": "markov"}, simulation={"tolerance": 0.1}
    ),
    "pathwise MFBM vanilla": job(
        contract=VANILLA | {"monitoring": "wma", "maturity": 2 / 252},
        model=MFBM,
        simulation={"tolerance": 0.02},
    ),
    "pathwise MFBM on the WMA": short(4, model=MFBM, market={"spot": 1070}),
    "desk: WMA, a dividend and curves": config("dividends", 0.03),
    "desk: knock-out, cash dividends": hundred(
        contract=desk.DOWN_OUT, market={"dividends": desk.CASH}, simulation={"tolerance": 0.05}
    ),
    "desk: variance gamma, vanilla": hundred(model=desk.GAMMA, simulation={"tolerance": 0.05}),
    "desk: variance gamma, WMA": short(5, model=desk.GAMMA | {"nu": 0.02}, market={"spot": 1050}),
    "desk: Heston, vanilla": hundred(model=desk.HESTON, simulation={"tolerance": 0.04}),
    "desk: Heston, WMA": short(5, model=desk.HESTON, market={"spot": 1050}),
    "hurdle": daily("hurdle", 63, contract=COUNT, simulation={"tolerance": 0.6}),
    "hurdle, pooled and dated": daily(
        "hurdle", contract=POOLED, simulation={"tolerance": 0.4}, **NEW_YORK
    ).replace(volume={"daily_dispersion": 0.7, "daily_persistence": 0.5}),
    "asian": daily("asian", 21, contract=ASIAN, simulation={"tolerance": 0.001}),
    "repurchase": daily("repurchase", 15, contract=FREE),
}
HARD = {
    "far out, WMA": short(10, market={"spot": 850}, simulation={"tolerance": 0.01}),
    "far out, continuous": job(
        contract=CONTINUOUS, market={"spot": 650}, simulation={"tolerance": 0.01}
    ),
    "far out, vanilla": job(
        contract=VANILLA, market={"spot": 600}, simulation={"tolerance": 0.005}
    ),
    "beside the barrier, WMA": short(20, market={"spot": 1098}),
    "beside the barrier, continuous": job(contract=CONTINUOUS, market={"spot": 1099}),
    "past the barrier, WMA": short(20, market={"spot": 1115}),
    "barrier seldom hit, WMA": short(3, simulation={"tolerance": 0.005}),
    "rebate seldom paid, WMA": short(2, market={"spot": 990}),
    "jump seldom hit": short(2, contract=UP_OUT, market={"spot": 995}, simulation={"tolerance": 1}),
    "one day, WMA": short(1),
    "one day, continuous": short(1, contract=CONTINUOUS, market={"spot": 1050}),
    "loose tolerance, WMA": job(simulation={"tolerance": 5}),
    "loose tolerance, knock-in": job(contract=DOWN_IN, simulation={"tolerance": 5}),
    "volatility 150 %, vanilla": job(
        contract=VANILLA | {"maturity": 1}, model={"volatility": 1.5}, simulation={"tolerance": 5}
    ),
    "volatility 140 %, knock-out": job(
        contract=DOWN_OUT, model={"volatility": 1.4}, simulation={"tolerance": 5}
    ),
    "20 paths, WMA": short(20, simulation={"paths": 20}),
    "500 paths, WMA": short(20, simulation={"paths": 500}),
    "500 paths, continuous": job(contract=CONTINUOUS, simulation={"paths": 500}),
    "500 paths, pathwise MFBM": short(
        4, model=MFBM, market={"spot": 1070}, simulation={"paths": 500}
    ),
    "500 paths, KODI": config("kodi", None).replace(simulation={"paths": 500}),
    "500 paths, hurdle": daily("hurdle", 63, contract=COUNT, simulation={"paths": 500}),
    "500 paths, repurchase": daily("repurchase", 15, contract=FREE, simulation={"paths": 500}),
    "500 paths, asian": daily("asian", 21, contract=ASIAN, simulation={"paths": 500}),
    "desk: 500 paths, a dividend": config("dividends", None).replace(simulation={"paths": 500}),
    "desk: 500 paths, variance gamma": short(5, model=desk.GAMMA, simulation={"paths": 500}),
    "desk: 500 paths, Heston": short(5, model=desk.HESTON, simulation={"paths": 500}),
    "desk: far out, variance gamma": hundred(
        contract={"strike": 130, "maturity": 0.02}, model=desk.GAMMA, simulation={"paths": 8192}
    ),
    "far out, hurdle": daily(
        "hurdle", 21, contract=COUNT, market={"spot": 78}, simulation={"tolerance": 0.1}
    ),
    "far out, asian": daily(
        "asian", 21, contract=ASIAN, market={"spot": 78}, simulation={"tolerance": 0.005}
    ),
}


def samplers(name):
    return ["random"] if "pathwise" in name else ["random", "sobol"]


def true_price(case, paths):
    """The exact reference, or else a run on other seeds that is 200 times as long."""
    try:
        if not (value := mc.reference_price(case)).approximation:
            return value.price
    except mc.JobError:
        pass
    keys = {"paths": 200 * max(paths, 8192), "seed": 2**40}
    return mc.price(case.replace(simulation=keys)).price


def coverage(name, sampler, seeds):
    """The share covered, the mean half-width over the one that would do, and the median paths."""
    keys = {"sampler": sampler, "threads": 1, "backend": "cpu"}
    case = (ORDINARY | HARD)[name].replace(simulation=keys)
    runs = (mc.price(case.replace(simulation={"seed": seed})) for seed in range(seeds))
    price, low, high, paths = np.transpose([(x.price, x.ci_low, x.ci_high, x.paths) for x in runs])
    truth = true_price(case, int(np.median(paths)))
    width = np.mean(high - low) / 2 / np.quantile(np.abs(price - truth), 0.95)
    return np.mean((low <= truth) & (truth <= high)), width, np.median(paths)


def figures(result):
    """Each further figure that has an error bar, with its standard error."""
    found = {}
    for number, each in enumerate(result.tranches, 1):
        found[f"tranche {number}"] = each.price, each.std_error
        found[f"probability {number}"] = each.probability, each.probability_std_error
    if result.fair_discount is not None:
        found["fair discount"] = result.fair_discount, result.fair_discount_std_error
    return found


def figure_coverage(name, seeds):
    """For each of those, the share of seeds on which it is within 1.96 errors of a long run's."""
    case = (ORDINARY | HARD)[name].replace(simulation={"threads": 1})
    runs = [mc.price(case.replace(simulation={"seed": seed})) for seed in range(seeds)]
    keys = {"paths": 200 * max(runs[0].paths, 8192), "seed": 2**40}
    return {
        figure: np.mean(
            [abs(x[figure][0] - truth) <= 1.96 * x[figure][1] for x in map(figures, runs)]
        )
        for figure, (truth, _) in figures(mc.price(case.replace(simulation=keys))).items()
    }
