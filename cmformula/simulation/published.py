"""The figures that the papers report for their simulations, for showing beside ours."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

# By scenario, method, and estimator or coefficient.
Figures = Mapping[tuple[str, str, str], Mapping[str, float]]

# Corder and Yang, Tables 2 and 3: MAE, MSE, mean jackknife SE and coverage, for IPW and AIPW.
_CORDER_YANG = {
    "FI": ((0.0644, 0.0065, 0.0822, 0.955), (0.0644, 0.0065, 0.0820, 0.955)),
    "MI1": ((0.0637, 0.0065, 0.0911, 0.978), (0.0648, 0.0065, 0.0917, 0.976)),
    "MI2": ((0.0801, 0.0098, 0.0912, 0.934), (0.0798, 0.0097, 0.0922, 0.935)),
    "CC": ((0.1381, 0.0246, 0.0764, 0.566), (0.1395, 0.0250, 0.0754, 0.556)),
    "Full": ((0.0525, 0.0043, 0.0643, 0.949), (0.0518, 0.0042, 0.0633, 0.948)),
}
# Their Table 11, for AIPW: MAE (headed "Bias" there) and coverage, for FI, MI1 and MI2.
_IMPUTATIONS = {
    5: ((0.064, 1.000), (0.065, 1.000), (0.080, 0.998)),
    10: ((0.061, 1.000), (0.065, 0.994), (0.081, 0.988)),
    20: ((0.061, 1.000), (0.065, 0.982), (0.081, 0.974)),
    50: ((0.063, 0.980), (0.065, 0.972), (0.081, 0.954)),
    100: ((0.063, 0.962), (0.065, 0.970), (0.081, 0.946)),
}
# Seaman and White, Table 1: empirical SE in thousandths, then coverage in percent.
_SEAMAN_METHODS = ("MissI", "SepPS", "Imp1", "Imp10", "ImpR10", "Pro10", "ProR10")
_SEAMAN_WHITE = {
    "gA=1 gY=1 g2=0": ((57, 54, 61, 58, 61, 58, 61), (93, 92, 96, 96, 83, 96, 87)),
    "gA=1 gY=0 g2=0": ((53, 50, 60, 58, 61, 56, 59), (82, 89, 95, 94, 94, 95, 96)),
    "gA=0 gY=1 g2=0": ((51, 49, 62, 60, 59, 59, 59), (92, 93, 95, 95, 93, 95, 95)),
    "gA=0 gY=0 g2=0": ((51, 48, 62, 58, 58, 57, 57), (92, 90, 95, 93, 93, 94, 94)),
    "gA=1 gY=1 g2=2": ((55, 52, 61, 59, 67, 56, 63), (93, 90, 87, 87, 97, 88, 94)),
    "gA=1 gY=0 g2=2": ((52, 50, 60, 57, 63, 56, 61), (87, 92, 92, 93, 97, 93, 97)),
    "gA=0 gY=1 g2=2": ((51, 49, 72, 69, 73, 62, 64), (93, 94, 89, 89, 96, 91, 96)),
    "gA=0 gY=0 g2=2": ((51, 48, 71, 68, 69, 62, 62), (87, 91, 92, 92, 95, 93, 95)),
}
# Kamat and Reiter, Tables 2 and 3, in thousandths: absolute bias, SD, SE, coverage and length,
# for the coefficients of T and of X2:T.
_KAMAT_REITER = {
    "high": {
        "MI-R": ((39, 192, 225, 974, 881), (192, 255, 370, 978, 1449)),
        "MI-NR": ((40, 192, 225, 975, 884), (194, 255, 371, 983, 1453)),
        "MI-RY": ((0, 232, 228, 950, 890), (21, 433, 427, 946, 1668)),
        "MI-NRY": ((0, 233, 230, 957, 903), (22, 436, 433, 947, 1696)),
        "Mean-R": ((31, 241, 239, 948, 938), (18, 408, 408, 949, 1601)),
        "Mean-NR": ((30, 249, 246, 949, 940), (17, 415, 412, 947, 1606)),
        "Mean-NRY": ((78, 311, 234, 850, 919), (310, 616, 438, 790, 1715)),
        "Reg-R": ((40, 210, 207, 947, 813), (199, 316, 314, 902, 1231)),
        "Reg-NR": ((38, 214, 210, 941, 814), (188, 322, 315, 900, 1234)),
        "Reg-NRY": ((1, 252, 203, 884, 798), (23, 489, 335, 814, 1313)),
        "CC": ((6, 310, 296, 940, 1164), (62, 549, 556, 948, 2188)),
    },
    "low": {
        "MI-R": ((2, 168, 208, 989, 816), (2, 208, 302, 995, 1184)),
        "MI-NR": ((2, 169, 209, 988, 818), (2, 209, 303, 995, 1187)),
        "MI-RY": ((5, 222, 220, 948, 858), (12, 334, 327, 948, 1279)),
        "MI-NRY": ((5, 225, 224, 945, 871), (10, 340, 331, 944, 1309)),
        "Mean-R": ((7, 224, 219, 945, 861), (11, 340, 332, 942, 1303)),
        "Mean-NR": ((7, 233, 225, 945, 861), (11, 345, 339, 943, 1303)),
        "Mean-NRY": ((14, 332, 220, 809, 864), (28, 569, 332, 782, 1307)),
        "Reg-R": ((0, 191, 189, 950, 743), (3, 268, 257, 943, 1009)),
        "Reg-NR": ((3, 197, 194, 946, 745), (3, 276, 267, 945, 1012)),
        "Reg-NRY": ((7, 251, 190, 866, 744), (12, 399, 258, 797, 1013)),
        "CC": ((1, 286, 279, 947, 1094), (19, 419, 416, 940, 1631)),
    },
}

# Williamson et al., from their repository: bias, empirical SE and coverage, in thousandths, of
# IPW, raking, mice and TMLE. All but TMLE standardise the outcome model. Their TMLE learns every
# model, so it stands beside DML.
_WILLIAMSON_ROWS = (
    ("IPCW", "gformula"),
    ("Raking", "gformula"),
    ("MI1", "gformula"),
    ("DML", "AIPW"),
)
_WILLIAMSON = {
    ("simple", "simple"): ((-0.1, 13.2, 950), (0.0, 8.4, 940), (0.0, 8.0, 940), (-3.7, 14.6, 920)),
    ("simple", "complex"): ((12.3, 9.4, 770), (-0.4, 7.7, 940), (-0.2, 7.6, 940), (4.4, 10.3, 960)),
    ("complex", "simple"): ((4.7, 13.4, 950), (5.4, 8.1, 900), (12.2, 8.2, 700), (-6.4, 14.5, 890)),
    ("complex", "complex"): ((13.2, 9.7, 750), (5.7, 7.6, 880), (10.2, 7.6, 740), (1.1, 10.3, 950)),
}


def figures(design: str, settings: Mapping[str, Any]) -> Figures:
    """Those of a design, if it is run with the paper's own settings."""
    if design == "corder-yang" and settings["n"] == 1000:
        return {
            ("", method, estimator): dict(zip(("mae", "mse", "mean_se", "coverage"), values))
            for method, both in _CORDER_YANG.items()
            for estimator, values in zip(("IPW", "AIPW"), both)
        }
    if design == "corder-yang-imputations" and settings["n"] == 1000:
        return {
            (f"M = {m}", method, "AIPW"): dict(zip(("mae", "coverage"), values))
            for m, row in _IMPUTATIONS.items()
            for method, values in zip(("FI", "MI1", "MI2"), row)
        }
    if design == "seaman-white" and settings["n"] == 500:
        return {
            (scenario, method, "IPW"): {"empirical_se": error / 1000, "coverage": covered / 100}
            for scenario, rows in _SEAMAN_WHITE.items()
            for method, error, covered in zip(_SEAMAN_METHODS, *rows)
        }
    if design == "williamson" and settings["n"] == 10_000:
        return {
            (f"{outcome} outcome, {missingness} missingness", *row): {
                "bias": bias / 1000,
                "mse": (bias**2 + error**2) / 1000**2,
                "empirical_se": error / 1000,
                "coverage": covered / 1000,
            }
            for (outcome, missingness), cells in _WILLIAMSON.items()
            for row, (bias, error, covered) in zip(_WILLIAMSON_ROWS, cells)
        }
    tabled = (settings.get("n"), settings.get("scenario"), str(settings.get("restriction")).upper())
    if design == "kamat-reiter" and tabled == (1000, 1, "ICIN"):
        measures = ("bias", "empirical_se", "mean_se", "coverage", "length")
        return {
            ("", method, term): {name: value / 1000 for name, value in zip(measures, values)}
            for method, both in _KAMAT_REITER[settings["association"].lower()].items()
            for term, values in zip(("T", "X2:T"), both)
        }
    return {}
