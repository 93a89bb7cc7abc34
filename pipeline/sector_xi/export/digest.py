"""The page's first screen as a message: a table for mail, and lines for chat."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from sector_xi.market.universe import MARKET
from sector_xi.report.analysis import Analysis
from sector_xi.report.notices import Notice, notices
from sector_xi.report.summary import Summary, summarise
from sector_xi.report.table import Line, table_headings, table_lines


@dataclass(frozen=True)
class Digest:
    analysis: Analysis
    page: Path
    link: str | None = None
    is_link_behind: bool = False
    """The page did not reach the folder in which people read it."""
    is_attached: bool = True

    @property
    def subject(self) -> str:
        """The day and its verdict, after any notice that makes the numbers incomplete."""
        snapshot = self.analysis.snapshot
        labels = "".join(f"{notice.label}. " for notice in self.notices if notice.is_severe)
        subject = f"{snapshot.options.title}, {snapshot.day:%Y-%m-%d}: {labels}"
        return " ".join(f"{subject}{self.summary.verdict}".split())

    @property
    def text(self) -> str:
        """The link comes before the table, which a chat service may cut."""
        paragraphs = [
            [notice.text for notice in self.notices if notice.is_severe],
            [*self.summary.sentences[1:], f"Values are {self.status}."],
            [f"{self.link}{self.link_remark}"] if self.link else [],
            [notice.text for notice in self.notices if not notice.is_severe],
            [
                f"{' / '.join(self.headings[1:])}:",
                *(f"{row.name}: {' / '.join(row.numbers)}, {row.story}" for row in self.lines),
            ],
        ]
        return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)

    @cached_property
    def html(self) -> str:
        """Tables and inline styles alone, which is all that Outlook shows."""
        environment = Environment(
            loader=FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        template = environment.get_template("digest.html")
        return template.render(digest=self, snapshot=self.analysis.snapshot, market=MARKET)

    @property
    def attachment(self) -> tuple[str, bytes]:
        """The page's name and content."""
        name = f"report-{self.analysis.snapshot.day:%Y-%m-%d}.html"
        return name, self.page.read_bytes()

    @cached_property
    def summary(self) -> Summary:
        return summarise(self.analysis)

    @cached_property
    def notices(self) -> list[Notice]:
        return notices(self.analysis.snapshot)

    @property
    def status(self) -> str:
        snapshot = self.analysis.snapshot
        return snapshot.status + (", on simulated data" if snapshot.settings.data.simulated else "")

    @property
    def link_remark(self) -> str:
        return " (not up to date yet: its export failed)" if self.is_link_behind else ""

    @cached_property
    def headings(self) -> list[str]:
        """That of the names, then those of the numbers. The words go on a line of their own."""
        return table_headings(self.analysis).cells[:-1]

    @cached_property
    def lines(self) -> list[Line]:
        return table_lines(self.analysis)
