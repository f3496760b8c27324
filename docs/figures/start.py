"""Draw the pictures of the README, concepts.md and first-analysis.md from their own examples."""

import contextlib
import io
import re
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

HERE = Path(__file__).resolve().parent
BLUE, GREY, PALE = "#0072B2", "#666666", "#FDF0D5"
NAMES = {
    "FI": "Fractional imputation (FI)",
    "MI1": "Multiple imputation (MI1)",
    "MI2": "The same, without the outcome (MI2)",
    "CC": "Complete cases (CC)",
    "DR": "Doubly robust (DR)",
}


def run(page: Path) -> dict:
    """The names that the page's Python code defines."""
    scope: dict = {}
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        exec("\n".join(blocks), scope)
    return scope


def labelled(fit):
    """Each method's AIPW row, with its numbers as the summary prints them."""
    rows = fit.tidy().query("estimator == 'AIPW'")
    labels = [f"{r.estimate:.2f}  [{r.conf_low:.2f}, {r.conf_high:.2f}]" for r in rows.itertuples()]
    return rows.assign(label=labels)


def estimates(rows) -> Figure:
    figure = Figure(figsize=(7.6, 2.2), layout="constrained")
    ax = figure.subplots()
    for y, row in enumerate(rows.itertuples()):
        colour = BLUE if row.method == "FI" else GREY
        ax.plot([row.conf_low, row.conf_high], [y, y], color=colour)
        ax.plot(row.estimate, y, "o", color=colour)
        ax.text(1.02, y, row.label, color=colour, va="center", transform=ax.get_yaxis_transform())
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(range(len(rows)), [NAMES[method] for method in rows["method"]])
    ax.tick_params(axis="y", length=0)
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Kilograms added by quitting, with 95% interval")
    ax.spines[["top", "right", "left"]].set_visible(False)
    return figure


def _table(ax, title: str, top: float, header: list[str], rows: list[list[str]], marked) -> None:
    ax.text(0, top, title, weight="bold", va="center")
    ax.plot([0, len(header)], [top + 1.5] * 2, color=GREY, linewidth=0.8)
    for i, cells in enumerate([header, *rows], 1):
        if i > 1 and cells[0] == marked:
            ax.fill_between([0, len(header)], top + i - 0.5, top + i + 0.5, color=PALE, linewidth=0)
        for j, cell in enumerate(cells):
            ax.text(j + 0.9, top + i, cell, ha="right", va="center")


def fractional_imputation(data, completed) -> Figure:
    """The first person who lacks only their income, between their neighbours in the file."""
    lacking = int((data["income"].isna() & data["wt82_71"].notna()).to_numpy().argmax())
    people = [lacking - 1, lacking, lacking + 1]

    def cells(person, row):
        income = row["income"] if isinstance(row["income"], str) else "?"
        quit = "yes" if row["qsmk"] == 1 else "no"
        return [str(person + 1), f"{row['age']:.0f}", quit, f"{row['wt82_71']:.1f}", income]

    before = [cells(person, data.iloc[person]) for person in people]
    copies = completed[completed[".id"].isin(people)].sort_values(".id", kind="stable")
    after = [[*cells(row[".id"], row), f"{row['.weight']:.2f}"] for _, row in copies.iterrows()]

    figure = Figure(figsize=(5.8, 3.7), layout="constrained")
    ax = figure.subplots()
    header, top = ["Person", "Age", "Quit", "Gain (kg)", "Income"], len(before) + 3.4
    _table(ax, "The data", 0, header, before, str(lacking + 1))
    _table(ax, "After fractional imputation", top, [*header, "Weight"], after, str(lacking + 1))
    heights = [top + 2 + i for i in range(len(after))]
    ax.barh(heights, copies[".weight"], left=6.1, height=0.55, color=BLUE)
    arrow = {"arrowstyle": "-|>", "color": GREY, "connectionstyle": "angle,angleA=0,angleB=90"}
    ax.annotate("", xy=(5.6, top + 0.4), xytext=(5.05, 3), arrowprops=arrow)
    ax.set(xlim=(0, 7.2), ylim=(heights[-1] + 0.6, -0.6))
    ax.axis("off")
    return figure


def main() -> None:
    rows = labelled(run(HERE.parents[1] / "README.md")["fit"])
    # A test holds the numbers in the description to those of the demo.
    about = {"Description": "; ".join(rows["label"])}
    estimates(rows).savefig(HERE / "readme.png", dpi=110, metadata=about)

    page = run(HERE.parent / "concepts.md")
    figure = fractional_imputation(page["data"], page["rows"])
    figure.savefig(HERE / "fractional-imputation.png", dpi=110)

    page = run(HERE.parent / "first-analysis.md")
    for kind in ("overlap", "balance", "fit"):
        page["fit"].plot(kind).savefig(HERE / f"first-{kind}.png", dpi=90)
    page["sensitivity"].plot().savefig(HERE / "first-sensitivity.png", dpi=90)


if __name__ == "__main__":
    main()
