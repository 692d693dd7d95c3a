"""The cases that the paper computes, completed where it is silent, and those behind findings."""

from __future__ import annotations

from twoscale.catalogue.paper import Scenario

# Figs. 5, 6 and 12 to 14.
EPS = ("0.005", "0.001", "0.0005")
# Fig. 8 adds 0.003.
_SIS_EPS = ("0.005", "0.003", "0.001", "0.0005")

SIS_ENDEMIC = Scenario(name="endemic", model="vector-sis", eps=_SIS_EPS, horizon="5")
SIS_DISEASE_FREE = Scenario(
    name="disease-free",
    model="vector-sis",
    values={"beta_h": "1.1", "beta_v": "0.05"},
    eps=_SIS_EPS,
    horizon="5",
)

# Section 2.5 gives only r, K and the infection rates. Its first case has R0 > 1 only near the
# low ends of Table 1, so we take those.
_GROWING = {
    "r": "0.1",
    "K": "74830455",
    "gamma_h": "0.52",
    "mu_h": "0.02",
    "rho_h": "2",
    "delta": "10",
    "mu_v": "0.02",
    "r_v": "0.02",
    "V": "50000",
    "N_h": "10000",
    "I_h": "100",
    "R_h": "0",
    "N_v": "50000",
    "I_v": "2000",
}
LOW_DEATH_ENDEMIC = Scenario(
    name="figs-12-14-endemic",
    model="malaria:low_death",
    values=_GROWING | {"beta_h": "10", "beta_v": "1.5"},
    eps=EPS,
    horizon="400",
)
LOW_DEATH_DISEASE_FREE = Scenario(
    name="figs-12-14-disease-free",
    model="malaria:low_death",
    values=_GROWING | {"beta_h": "4.4", "beta_v": "0.18"},
    eps=EPS,
    horizon="400",
)
ISOCLINES = Scenario(name="fig-11", model="malaria:reduced")

# Here R0 < 1 and theta < 1.
_LETHAL = {"mu_d": "0.15", "gamma_h": "0.6", "rho_h": "4", "mu_v": "0.1"}

SCENARIOS = (
    SIS_ENDEMIC,
    SIS_DISEASE_FREE,
    Scenario(name="endemic", model="malaria", eps=EPS),
    Scenario(name="disease-free", model="malaria", values={"beta_h": "0.1"}, eps=EPS),
    LOW_DEATH_ENDEMIC,
    LOW_DEATH_DISEASE_FREE,
    ISOCLINES,
    Scenario(
        name="hosts-die-out",
        model="malaria:reduced",
        values=_LETHAL | {"beta_h": "0.25", "N_h": "1000", "I_h": "400", "R_h": "10"},
    ),
    Scenario(
        name="endemic-below-threshold",
        model="malaria:constant_births",
        values=_LETHAL | {"beta_h": "0.2", "N_h": "2000", "I_h": "800", "R_h": "120"},
    ),
)
