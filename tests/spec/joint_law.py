"""An oracle for the compatibility check, which uses nothing from cmformula.

It builds a joint law on a grid from the treatment and outcome models and one slice of the
confounder models, conditions it by Bayes' rule, and asks whether the confounder models hold in it.
A term is a tuple of variables to be multiplied, so ("L", "L") is L squared.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

GRIDS = {
    "gaussian": [-1.3, -0.2, 0.6, 1.5],
    "binomial": [0.0, 1.0],
    "poisson": [0.0, 1.0, 2.0, 4.0],
}


def label(term):
    return ":".join(
        name if term.count(name) == 1 else f"I({name}^{term.count(name)})"
        for name in dict.fromkeys(term)
    )


@dataclass
class Models:
    """`terms` by response, the confounders first and in order; `family` for every variable."""

    terms: dict
    family: dict

    @property
    def confounders(self):
        return [name for name in self.terms if name not in "AY"]

    def without(self, unwanted):
        """`unwanted` holds pairs of a response and a label, whose factors may be in any order."""
        gone = {(name, frozenset(text.split(":"))) for name, text in unwanted}
        terms = {
            name: [t for t in terms if (name, frozenset(label(t).split(":"))) not in gone]
            for name, terms in self.terms.items()
        }
        return Models(terms, self.family)

    def formula(self, name):
        return f"{name} ~ " + (" + ".join(map(label, self.terms[name])) or "1")


class JointLaw:
    def __init__(self, models, rng):
        self.models, self.rng = models, rng
        names = list(models.family)
        grids = np.meshgrid(*(GRIDS[models.family[name]] for name in names), indexing="ij")
        self.value = dict(zip(names, grids))
        self.axis = {name: position for position, name in enumerate(names)}
        one = np.ones(grids[0].shape)
        self.design = {
            name: np.stack([one, *(np.prod([self.value[v] for v in t], axis=0) for t in terms)], -1)
            for name, terms in models.terms.items()
        }
        self.uses_outcome = any(
            "Y" in term for name in models.confounders for term in models.terms[name]
        )

    def draw(self):
        """For each model: the intercept, a coefficient for each term, and the log variance."""
        sizes = {name: len(terms) + 2 for name, terms in self.models.terms.items()}
        return {
            name: self.rng.choice([-1, 1], size) * self.rng.uniform(0.15, 0.5, size)
            for name, size in sizes.items()
        }

    def log_density(self, name, parameters):
        linear, x = self.design[name] @ parameters[name][:-1], self.value[name]
        if self.models.family[name] == "binomial":
            return special.log_expit(np.where(x == 1, linear, -linear))
        if self.models.family[name] == "poisson":
            return x * linear - np.exp(linear) - special.gammaln(x + 1)
        log_variance = parameters[name][-1]
        return -((x - linear) ** 2) / (2 * np.exp(log_variance)) - log_variance / 2

    def discrepancy(self, parameters):
        """log p(L | A, Y, C) in the joint law, less what the confounder models say it is."""
        stated = sum(self.log_density(name, parameters) for name in self.models.confounders)
        given = self.log_density("A", parameters)
        if self.uses_outcome:
            given = given + self.log_density("Y", parameters)
        # The only law of L given C under which the confounder models hold at A = 0 and the first Y.
        margin = (stated - given).take([0], self.axis["A"]).take([0], self.axis["Y"])
        return (self._conditional(margin + given) - self._conditional(stated)).ravel()

    def _conditional(self, log_joint):
        axes = tuple(self.axis[name] for name in self.models.confounders)
        return log_joint - np.log(np.exp(log_joint).sum(axis=axes, keepdims=True))

    def solve(self, fixed, tries=1):
        """Parameters of a joint law in which the models `fixed` keep drawn coefficients."""
        for _ in range(tries):
            if found := self._search(self.draw(), [n for n in self.models.terms if n not in fixed]):
                return found
        return None

    def _search(self, start, free):
        cuts = np.cumsum([len(start[name]) for name in free])[:-1]

        def unpacked(flat):
            return {**start, **dict(zip(free, np.split(flat, cuts)))}

        with np.errstate(all="ignore"):
            result = optimize.least_squares(
                lambda flat: self.discrepancy(unpacked(flat)),
                np.concatenate([start[name] for name in free]),
                bounds=(-6, 6),
                max_nfev=40,
                ftol=1e-2,
                gtol=1e-15,
                xtol=1e-14,
            )
        return unpacked(result.x) if np.abs(result.fun).max() < 1e-9 else None
