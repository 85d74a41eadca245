"""Plain help in sections. Typer's boxed help cuts the names of options short on 80 columns."""

from collections import defaultdict
from typing import Any

from typer.core import TyperCommand


class Command(TyperCommand):
    """A subcommand whose help keeps the options' panels as headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """List the arguments, the common options, and then each panel."""
        sections: dict[str, list[Any]] = defaultdict(list, Arguments=[], Options=[])
        for parameter in self.get_params(ctx):
            plain = f"{parameter.param_type_name.title()}s"
            heading = getattr(parameter, "rich_help_panel", None) or plain
            sections[heading].append(parameter.get_help_record(ctx))
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows, col_max=24)
