"""The page's first screen as a message: a table for mail, and lines for chat."""

from pathlib import Path

from sector_xi.market.universe import MARKET
from sector_xi.report.analysis import Analysis
from sector_xi.report.snapshot import notices
from sector_xi.report.summary import summarise, table_headings, table_lines


class Digest:
    """Without a `link`, mail has the `page` attached. `is_behind` says that its export failed."""

    def __init__(
        self, analysis: Analysis, page: Path, link: str | None = None, is_behind: bool = False
    ) -> None:
        self.snapshot = snapshot = analysis.snapshot
        self.page, self.link, self.is_attached = page, link, not link
        self.link_remark = " (not up to date yet: its export failed)" if is_behind else ""
        self.summary, self.notices = summarise(analysis), notices(snapshot)
        self.status = snapshot.status + ", on simulated data" * snapshot.settings.data.simulated
        self.headings, self.lines = table_headings(analysis).cells[:-1], table_lines(analysis)
        # A notice that makes the numbers incomplete comes before the verdict.
        labels = "".join(f"{notice.label}. " for notice in self.notices if notice.is_severe)
        subject = f"{snapshot.options.title}, {snapshot.day.date()}: {labels}{self.summary.verdict}"
        self.subject = " ".join(subject.split())

    @property
    def text(self) -> str:
        """The link comes before the table, which a chat service may cut."""
        table = [f"{row.name}: {' / '.join(row.numbers)}, {row.story}" for row in self.lines]
        paragraphs = [
            [notice.text for notice in self.notices if notice.is_severe],
            [*self.summary.sentences[1:], f"Values are {self.status}."],
            [f"{self.link}{self.link_remark}"] if self.link else [],
            [notice.text for notice in self.notices if not notice.is_severe],
            [f"{' / '.join(self.headings[1:])}:", *table],
        ]
        return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)

    @property
    def html(self) -> str:
        """Tables and inline styles alone, which is all that Outlook shows."""
        from jinja2 import StrictUndefined, Template

        source = Path(__file__).with_suffix(".html").read_text("utf-8")
        template = Template(source, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
        return str(template.render(digest=self, snapshot=self.snapshot, market=MARKET))
