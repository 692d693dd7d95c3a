"""Each check that is written in Python, and each `limit` claim, can go either way.

A claim that holds is refuted once a misprint is planted in what it is about. One that is refuted
holds, by the same code, once it is mended. Only those parts are run, so that no other part can take
the credit.
"""

from dataclasses import replace

import pytest

from twoscale import catalogue
from twoscale.catalogue.competition import CompetitionProblem
from twoscale.catalogue.hbv import constants, corner, layers, orders, population
from twoscale.catalogue.hbv.system import Case
from twoscale.catalogue.multistrain import limits, theorems
from twoscale.catalogue.multistrain.network import Network, Rates
from twoscale.catalogue.refuge import chirp, periodic
from twoscale.catalogue.sis_age import arrival
from twoscale.checks.limit import Limit
from twoscale.claims.run import check_all
from twoscale.model.claims import Custom
from twoscale.verdict import Settings, Verdict

from support.slips import Edit

SIS, REGIMES = "vector-sis:vector_sis", "multistrain:regimes"
# The smallest network in which strains compete, since a failure is solved again at 20 digits.
SMALL = {"patches": 2, "strains": 2, "period": 2}

UNCAPPED = Edit("refuge:chirp", '"t^2/(1 + t/(2*limit))"', '"t^2"')
CORNER_SIGN = Edit(layers.corner_layer, "weight = -path", "weight = path")
NO_REFUGE = ('tends_to = { S1 = "mu*N"', 'tends_to = { S1 = "(1 - mu)*N"')
WRONG_FRACTION = Edit(periodic._full_limit, "mu * (1 - sizes)", "(1 - mu) * (1 - sizes)")
NO_DEATHS = Edit(Rates.aggregated, "(self.mu + self.gamma) * w", "self.gamma * w", SMALL)
# In (6), the mean of the ratio for the ratio of the means.
MEAN_RATIO = (
    "B.mean(axis=1), D.mean(axis=1)",
    "(B / D).mean(axis=1) * D.mean(axis=1), D.mean(axis=1)",
)
# In (6), the removal counted twice, so that a strain with R_j < 1 may spread.
HALF_R = (Network.numbers, "self.means[0] / self.means[1]", "self.means[0] / self.means[1] / 2")
ORBIT = (CompetitionProblem.orbit, "np.exp(-integral) * u[-1]", "np.exp(integral) * u[-1]")
SAME_FRACTIONS = Edit(Rates.spread, "self.fractions *", "self.fractions[:1] *", SMALL)

SLIPS = {
    "sis-age/growth": [
        Edit("sis-age:healthy", "n1 + n2 > 0", "n1 + n2 >= 0", {"n1": 0, "n2": 0}),
        Edit("sis-age:healthy", '"-p*n1 + b*n2"', '"-p*n1 + a1*b*n2"'),
    ],
    "sis-age/escape": [
        Edit("sis-age:compartments", "i + n2 > 0", "i + n2 >= 0", {"s": 0, "i": 0, "n2": 0}),
    ],
    "vector-sis/qss": [Edit(SIS, "I_h / D - alpha_h", "I_h / D + alpha_h")],
    "vector-sis/bulk": [Edit(SIS, "growth / D^4 * (N_h", "growth / D^3 * (N_h")],
    "vector-sis/layers": [Edit(SIS, "tau^2/2", "tau^2")],
    "vector-sis/figs-3-4": [
        Edit(SIS, 'h1 = "-mu_v', 'h1 = "mu_v'),
        Edit(SIS, 'h1 = "-', 'h1 = "0*'),
    ],
    "vector-sis/figs-5-7": [Edit(SIS, 'q0 = "w', 'q0 = "-w')],
    "vector-sis/figs-8-10": [
        Edit(SIS, '"f0 - eps', '"f0 - 0*eps'),
        Edit(SIS, '"f0 - eps', '"f0 + eps'),
        Edit(SIS, 'p1 = "-s', 'p1 = "s'),
    ],
    "malaria/reduction": [Edit("malaria:reduced", "(N_h - I_h - R_h)/N_h", "(N_h - I_h)/N_h")],
    "malaria/low-death": [Edit("malaria:low_death", 'f_N = "b_h - mu_h', 'f_N = "b_h + mu_h')],
    "malaria/figs-12-14": [Edit("malaria:low_death", 'f_R = "gamma_h', 'f_R = "mu_h')],
    "refuge/hoppensteadt": [UNCAPPED],
    "refuge/periodic-reduced-dynamics": [Edit(*ORBIT)],
    "refuge/periodic-extinction": [WRONG_FRACTION],
    "refuge/periodic-endemic": [Edit(periodic._full_limit, "mu * (1 - sizes)", "mu")],
    "refuge/mass-action-extinction": [
        Edit(f"refuge:{stem}", *NO_REFUGE, {"beta_limit": "0.003"})
        for stem in ("mass_action", "fig2")
    ],
    "refuge/mass-action-endemic": [
        Edit(f"refuge:{stem}", '"N*(1 - 1/R0)"', '"N/R0"') for stem in ("mass_action", "fig2")
    ],
    "refuge/proportional-extinction": [
        Edit(f"refuge:{stem}", *NO_REFUGE, {"beta_limit": "1.5"})
        for stem in ("proportional", "fig3")
    ],
    "refuge/proportional-endemic": [
        Edit(f"refuge:{stem}", 'R0 + mu))"', 'R0))"') for stem in ("proportional", "fig3")
    ],
    "refuge/fig2-values": [Edit("refuge:fig2", 'I = "125"', 'I = "126"')],
    "refuge/fig3-values": [Edit("refuge:fig3", 'I = "125"', 'I = "126"')],
    "multistrain/hoppensteadt": [UNCAPPED],
    "multistrain/simplex-invariant-networks": [
        Edit(Rates.local, "(self.mu + self.gamma) * I", "self.gamma * I")
    ],
    "multistrain/fast-equilibrium": [SAME_FRACTIONS],
    "multistrain/aggregated-equations": [NO_DEATHS],
    "multistrain/aggregation": [
        Edit(Rates.aggregated, "beta * v * w", "beta * v * v", SMALL | {"period": 6})
    ],
    "multistrain/long-run-mean": [Edit(Network.means, "/ MEAN_POINTS", "/ MEAN_POINTS / 2", SMALL)],
    "multistrain/global-r0": [Edit(Network.means, *MEAN_RATIO, SMALL)],
    "multistrain/homogeneous-bound": [Edit(Rates.aggregated, "beta * v * w", "beta * (v + w)")],
    "multistrain/fig1-eradication": [Edit("multistrain:fig1", '"2.1 + cos', '"3.1 + cos')],
    "multistrain/fig1-local": [
        Edit("multistrain:isolated", 'beta21 = "1.1', 'beta21 = "4.1'),
        Edit("multistrain:isolated", '"2.1 + cos', '"1.1 + cos'),
    ],
    "multistrain/reduced-extinction": [Edit(*HALF_R, SMALL)],
    "multistrain/single-strain-orbit": [Edit(*ORBIT, SMALL)],
    "multistrain/dominance": [Edit(*ORBIT, SMALL)],
    "multistrain/full-extinction": [
        Edit(Rates.spread, "self.fractions *", "self.fractions[-1:] *", SMALL)
    ],
    "multistrain/full-single-strain": [SAME_FRACTIONS],
    "multistrain/full-dominance": [SAME_FRACTIONS],
    "multistrain/coexistence": [Edit(limits.invasion_numbers, "B * (1 - others)", "B", SMALL)],
    "multistrain/exclusion": [Edit(*ORBIT, SMALL)],
    "hbv/total-population": [Edit(Case._births, '(1 - self["omega"])', 'self["omega"]')],
    "hbv/infection-excess": [Edit(constants.first_constant, 'line("q", a) * acute', "acute")],
    "hbv/lotka-root": [Edit(population.Vital.reproduction, "rate + self.mu0", "rate - self.mu0")],
    "hbv/growth-bounds": [
        Edit(population.Vital.bound, "- self.m\n", "- 2 * self.m\n", {"flat": 1, "centre": 0})
    ],
    "hbv/net-reproduction-sufficient": [
        Edit(population.Vital.beta, "(1 - a)", "(1 + a)", {"mu0": 2, "m": "0.5", "beta_max": "2.5"})
    ],
    "hbv/corner-vanishes": [Edit(Case.data, '"] - 3 +', '"] - 2 +')],
    "hbv/corner-lemma": [
        Edit(corner.eta, 'case["theta"] / 2', 'case["theta"]'),
        Edit(corner._constant, "2 * abs", "abs", {"delta2": 0}),
    ],
    "hbv/corner-z-l": [
        Edit(corner._claimed_rates, 'case["gamma1"] / 2', 'case["gamma1"]'),
        Edit(corner._claimed_rates, "/ 2", "* 500"),
        Edit(layers.corner_layer, "(shift - sigma)", "(shift - gamma1)"),
        CORNER_SIGN,
    ],
    "hbv/corner-x": [CORNER_SIGN, Edit(layers.corner_layer, "x - forced", "x + forced")],
    "hbv/bulk": [Edit(Case.bulk, '"licr"', '"lic"')],
    "hbv/order-s": [Edit(Case.bulk, "self._vaccination()", "self._vaccination()[:1]")],
    "hbv/order-l": [Edit(layers.initial_layer, "start.l * latent", "start.l * carrier")],
    "hbv/order-i": [Edit(layers.rho, 'return case["sigma"]', 'return case["gamma1"]')],
    "hbv/order-c": [Edit(layers.initial_layer, 'case.line("q", a) * case["gamma1"] * ', "")],
    "hbv/order-r": [Edit(layers.Kinetic.compartments, "w - self.l", "w + self.l")],
    "hbv/order-v": [Edit(Case.bulk, "self._vaccination()", "self._vaccination()[:1]")],
    "hbv/order-incompatible": [CORNER_SIGN],
    "hbv/max-norm-corner": [CORNER_SIGN],
    "hbv/uniform-in-time": [Edit(Case.bulk, "self._births()", "self._births()[:1]")],
}

_CAPPED = Edit(chirp.unbounded_claim, "T**2", "T**2 / (1 + T)")
MENDS = {
    "refuge/hoppensteadt-unbounded": _CAPPED,
    "multistrain/hoppensteadt-unbounded": _CAPPED,
    "multistrain/dominance-any-start": Edit(REGIMES, "I11 = { value = 0,", "I11 = { value = 0.05,"),
    "multistrain/full-dominance-any-start": Edit(theorems._limit_claims, "I11=0, ", "I11=0.05, "),
    "multistrain/dominance-uniform-time": Edit(
        limits.one_waiting_time, "np.append(start,", "np.append(max(start, 1e-6),"
    ),
    # Steady fractions.
    "multistrain/exclusion-periodic-migration": Edit(
        REGIMES, "swing = { value = 0.8", "swing = { value = 0"
    ),
    "hbv/births-as-given": Edit(
        population._sums_to_n,
        '1 - case["omega"]',
        'lambda a, t: (1 - case["omega"]) * case.beta(a)',
    ),
    "hbv/net-reproduction-equivalence": Edit(
        population.population_claims, "reverse=True", "reverse=False", {"beta_max": 2}
    ),
    "hbv/corner-lemma-any-theta": Edit(
        corner.corner_claims, '"theta", 0, 0,', '"theta", 0.1, 0.1,'
    ),
    "hbv/corner-x-as-given": Edit(corner.corner_claims, "x_scaled(1)", "x_scaled(0.5)"),
    "hbv/order-c-as-given": Edit(orders.order_claims, 'as_printed, "c"', 'with_layer, "c"'),
    "hbv/order-r-as-given": Edit(orders.order_claims, 'as_printed, "r"', 'with_layer, "r"'),
    "hbv/order-without-layer": Edit(
        orders.order_claims, "without_layer), CLASSICAL)", "with_layer), CLASSICAL)"
    ),
    "hbv/order-two": Edit(orders.order_claims, "power=2", "power=1"),
    "hbv/max-norm-incompatible": Edit(
        orders._best_maximum, "with_corner()", "with_corner(from_zero=True)"
    ),
    "hbv/uniform-when-growing": Edit(
        constants.constant_claims, '"mu0", -1, -1.5, -0.5', '"mu0", 0, 0, 4'
    ),
}


def tried_parts(claim):
    return [part for part in claim.parts if isinstance(part, Custom | Limit)]


def outcome(name, at):
    """Build the claim anew, and check these parts at one point, whatever a search draws."""
    parts = tried_parts(catalogue.claims.__wrapped__(catalogue.folder_of(name))[name])
    pinned = []
    for part in parts:
        nominal = {q.name: q.value for q in part.domain.ranged}
        domain = part.domain.fix(nominal | at)
        values = domain.values()
        for q in part.domain.ranged:
            low, high = (end.xreplace(values) for end in q.range)
            assert q.name not in at or low <= values[q.symbol] <= high, f"no draw has this {q.name}"
        pinned.append(replace(part, domain=domain))
    return check_all(pinned, Settings(examples=1))


@pytest.mark.parametrize(
    ("name", "slip"),
    [pytest.param(name, slip, id=name) for name, slips in SLIPS.items() for slip in slips],
)
def test_a_slip_is_refuted(name, slip, monkeypatch):
    # That the nominal case holds is part of the claim's own test.
    if slip.at:
        assert outcome(name, slip.at).verdict is not Verdict.REFUTED
    slip.plant(monkeypatch)
    found = outcome(name, slip.at)
    assert found.verdict is Verdict.REFUTED, found.reason


def test_a_solution_that_never_arrives_rules_out_a_pass(monkeypatch):
    Edit(arrival.arrival_claims, '("s", "nu")', '("s", "2*nu")').plant(monkeypatch)
    assert outcome("sis-age/escape", {}).verdict is Verdict.INCONCLUSIVE


@pytest.mark.parametrize("name", MENDS)
def test_a_refuted_claim_holds_once_mended(name, monkeypatch):
    mend = MENDS[name]
    found = outcome(name, {})
    assert found.verdict is Verdict.REFUTED, found.reason
    mend.plant(monkeypatch)
    found = outcome(name, mend.at)
    assert found.verdict.holds, found.reason


def test_each_claim_with_a_python_part_has_a_slip_or_a_mend():
    claims = [c for folder in catalogue.FOLDERS for c in catalogue.claims(folder).values()]
    expected = {c.id: c.expect for c in claims if tried_parts(c)}
    assert expected == dict.fromkeys(SLIPS, "holds") | dict.fromkeys(MENDS, "refuted")
    assert all(SLIPS.values())
