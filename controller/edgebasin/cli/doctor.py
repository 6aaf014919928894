"""The command that says what this machine lacks."""

import typer

from edgebasin.parsing.messages import counted
from edgebasin.results.columns import columns

commands = typer.Typer()


@commands.command()
def doctor() -> None:
    """Check this machine, and print the command that mends each lack."""
    from edgebasin.cli.checkup import Severity, examine

    findings = list(examine())
    rows = []
    for finding in findings:
        rows.append((finding.severity.value, finding.subject, finding.detail))
        if finding.remedy:
            rows.append(("", "", f"$ {finding.remedy}"))
    print(columns(rows, "<<<"))
    if lacks := sum(finding.severity is Severity.LACK for finding in findings):
        print(f"\n{counted(lacks, 'lack')} to mend.")
        raise typer.Exit(1)
    print("\nNothing to mend. A note marks what is optional, or could not be checked.")
