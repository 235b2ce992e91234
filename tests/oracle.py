"""QuantLib's prices, as an independent check."""

import QuantLib as ql

TODAY = ql.Date(1, 1, 2020)


def process(spot, rate, dividend, volatility):
    ql.Settings.instance().evaluationDate, count = TODAY, ql.Actual365Fixed()
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, count)) for r in (dividend, rate)
    ]
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, count)
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, ql.BlackVolTermStructureHandle(surface)
    )


def terms(right, strike, days):
    payoff = ql.PlainVanillaPayoff(getattr(ql.Option, right.title()), strike)
    return payoff, ql.EuropeanExercise(TODAY + days)


def kind(direction, knock):
    return getattr(ql.Barrier, direction.title() + knock.title())


def value(job):
    """A vanilla or continuous barrier job whose maturity is a whole number of days."""
    contract, market = job.contract, job.market
    model = process(market.spot, market.rate, market.dividend_yield, job.model.volatility)
    basics = terms(contract.right, contract.strike, round(365 * contract.maturity))
    if contract.type == "vanilla":
        option, engine = ql.VanillaOption(*basics), ql.AnalyticEuropeanEngine(model)
    else:
        barrier = kind(contract.direction, contract.knock), contract.barrier, contract.rebate
        option, engine = ql.BarrierOption(*barrier, *basics), ql.AnalyticBarrierEngine(model)
    option.setPricingEngine(engine)
    return option.NPV()


def american(job):
    """The same with early exercise: by finite differences or, with a barrier, on a tree."""
    contract, market = job.contract, job.market
    model = process(market.spot, market.rate, market.dividend_yield, job.model.volatility)
    days = round(365 * contract.maturity)
    payoff = terms(contract.right, contract.strike, days)[0]
    rights = ql.AmericanExercise(TODAY, TODAY + days)
    if count := contract.exercise_dates:
        rights = ql.BermudanExercise([TODAY + days * n // count for n in range(1, count + 1)])
    if contract.type == "vanilla":
        option, engine = ql.VanillaOption(payoff, rights), ql.FdBlackScholesVanillaEngine
        option.setPricingEngine(engine(model, 3000, 1000))
    else:
        barrier = kind(contract.direction, contract.knock), contract.barrier, contract.rebate
        option = ql.BarrierOption(*barrier, payoff, rights)
        option.setPricingEngine(ql.BinomialBarrierEngine(model, "crr", 3000))
    return option.NPV()
