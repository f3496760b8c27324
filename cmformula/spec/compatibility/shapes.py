"""What is left of a verdict when some family has no canonical link, as an ordinal one has not.

The rules rest on canonical links, under which a regression fixes a log odds ratio. These families
have none, so where one of them shares an odds ratio, nothing has been proved.
"""

from __future__ import annotations

from dataclasses import replace

from cmformula.spec.compatibility.report import CheckReport
from cmformula.spec.compatibility.scope import Scope
from cmformula.support.errors import listing


def under_families(report: CheckReport, scope: Scope) -> CheckReport:
    if report.verdict in ("independent", "undecided"):
        return report
    structure = scope.structure
    sharing = [formula.response for formula in scope.sharing]
    if structure.y in scope.partners:
        sharing.append(structure.y)
    if structure.dose:
        sharing.append(structure.a)
    families = {name: structure.law_family(name) for name in sharing}
    beyond = listing(f"{n}'s {f}" for n, f in families.items() if not f.canonical)
    if not beyond:
        return report
    agreed = report.verdict != "incompatible"
    explanation = (
        f"the formulas' terms {'agree' if agreed else 'conflict'} under the plain families, but "
        f"the rules do not reach {beyond} family"
    )
    findings = () if agreed else tuple(replace(f, verdict="undecided") for f in report.findings)
    return replace(
        report, verdict="undecided", explanation=explanation, findings=findings, alarming=not agreed
    )
