"""The command that checks an installation."""

import typer

from edgebasin.results.columns import columns
from edgebasin.support.messages import counted

commands = typer.Typer()


@commands.command()
def doctor() -> None:
    """Check the installation, and print a command that fixes each problem."""
    from edgebasin.cli.checkup import Severity, examine

    findings = list(examine())
    rows = []
    for finding in findings:
        rows.append((finding.severity.value, finding.subject, finding.detail))
        if finding.remedy:
            rows.append(("", "", f"$ {finding.remedy}"))
    print(columns(rows, "<<<"))
    if problems := sum(finding.severity is Severity.FAIL for finding in findings):
        print(f"\n{counted(problems, 'problem')} to fix.")
        raise typer.Exit(1)
    print("\nNo problems found. A note marks something that is optional or could not be checked.")
