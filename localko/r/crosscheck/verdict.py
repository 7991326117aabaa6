"""The outcome of a cross-check, as a table, as text and as a page."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING

import pandas as pd

from localko._runtime import files
from localko.r.crosscheck.comparisons import FDR, Comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KNOWN_DIFFERENCE = (
    "R's threshold can be 0, and R then selects the features with W = 0. localko never selects "
    "those. Where R gives 0, the two selections are compared without them."
)


@dataclass(frozen=True, eq=False, repr=False)
class Crosscheck:
    """Every comparison that was made.

    Attributes
    ----------
    source
        ``"live"`` if R ran, ``"recorded"`` if its recorded answers were used.
    versions
        Of R and its packages, when they gave the answers.
    """

    comparisons: tuple[Comparison, ...]
    source: str
    versions: dict[str, str]
    notes: tuple[str, ...] = ()

    @property
    def agrees(self) -> bool:
        """Whether every comparison is within its tolerance."""
        return all(comparison.agrees for comparison in self.comparisons)

    @property
    def table(self) -> pd.DataFrame:
        """One row per comparison: what each side gave, the measure, its tolerance, the verdict."""
        return pd.DataFrame(
            {
                "comparison": c.topic,
                "case": c.case,
                "localko": c.ours,
                "R": c.theirs,
                "measure": c.measure,
                "value": float(c.value),
                "tolerance": f"{'>=' if c.at_least else '<='} {c.tolerance:.3g}",
                "agrees": c.agrees,
            }
            for c in self.comparisons
        )

    @property
    def provenance(self) -> str:
        """A sentence that says whether R ran, and which versions answered."""
        versions = ", ".join(f"{name} {version}" for name, version in self.versions.items())
        if self.source == "live":
            return f"R ran live ({versions})."
        return f"R's answers are the recorded ones ({versions})."

    @property
    def verdict(self) -> str:
        """A sentence that says how many comparisons disagree."""
        n, failed = len(self.comparisons), sum(not c.agrees for c in self.comparisons)
        return f"{failed} of {n} comparisons disagree." if failed else f"All {n} comparisons agree."

    def __repr__(self) -> str:
        lines = [f"localko against R's knockoff. {self.provenance}", *self.notes]
        for topic, rows in groupby(self.table.itertuples(), key=lambda row: row.comparison):
            lines += ["", str(topic)]
            for row in rows:
                mark = "ok" if row.agrees else "FAIL"
                found = f"{row.measure} {row.value:.4g}, tolerance {row.tolerance}"
                lines.append(f"  {mark:<5}{row.case}: {found}")
                lines.append(f"       localko {row.localko}; R {row.R}")
        return "\n".join([*lines, "", KNOWN_DIFFERENCE, self.verdict])

    def plot(self) -> Figure:
        """Each statistic's W against R's, on the same features, knockoffs and outcome.

        Returns
        -------
        matplotlib.figure.Figure
        """
        import matplotlib

        from localko.report import canvas

        with matplotlib.rc_context(canvas.style()):
            figure, panels = canvas.Plot(), []
            for c in self.comparisons:
                if c.W is not None:
                    axes = canvas.panel(figure, 2.7, 2.1)
                    axes.axhline(0, color=canvas.FAINT, linewidth=0.6)
                    axes.axvline(0, color=canvas.FAINT, linewidth=0.6)
                    axes.scatter(c.W[:, 1], c.W[:, 0], s=12, color=canvas.DOWN, zorder=3)
                    title = f"{c.topic}\n{c.case}: r = {c.value:.4f}"
                    axes.set(title=title, xlabel="W in R", ylabel="W in localko")
                    panels.append(axes)
            subtitle = "One point per feature. The scale of W has no effect on a selection."
            canvas.arrange(figure, panels, 2, "The statistics, side by side", subtitle)
        return figure

    def report(self, path: files.PathLike) -> None:
        """Write the comparisons as one self-contained HTML file.

        Parameters
        ----------
        path
            The file to write.
        """
        from localko.report.page import Picture, Table, render_page

        table = self.table
        table["value"] = [f"{c.measure} {c.value:.4g}" for c in self.comparisons]
        shown = ["agrees", "case", "value", "tolerance", "localko", "R"]
        topics = table.groupby("comparison", sort=False)
        page = render_page(
            "crosscheck.html",
            check=self,
            tables={topic: Table.of(rows[shown]) for topic, rows in topics},
            scatter=Picture.of(self.plot(), "Scatter plots of localko's W against R's"),
            known_difference=KNOWN_DIFFERENCE,
            fdr=FDR,
        )
        files.write_text(path, page)
