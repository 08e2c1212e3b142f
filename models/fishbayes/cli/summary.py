"""What ``assess`` prints when it is done."""

from pathlib import Path
from typing import TYPE_CHECKING

from fishbayes.cli.console import finish, print_table
from fishbayes.page.wording import named_note, naming_stocks, titled

if TYPE_CHECKING:
    from fishbayes.assessment.results import Results


def print_summary(results: "Results", out: Path, converged: bool) -> None:
    from fishbayes.page.report import plain
    from fishbayes.report.checks import comparison
    from fishbayes.report.risk.section import recruitment_lines
    from fishbayes.report.stock.status import status_overview

    with naming_stocks(results.fit.spec.get("stock_names", {})):
        print_table(status_overview(results.tables["status"], results.withheld_verdicts))
        if results.scenarios is not None:
            print_table(plain(comparison.status_overview(results.scenarios)))
        for stock in results.status.periods:
            if stock in results.withheld_verdicts:
                print(titled(stock, results.withheld_verdicts[stock]))
            for hinge in results.hinges(stock):
                print(titled(stock, f"{hinge.topic} {hinge.text}"))
        for line in recruitment_lines(results.risk) if results.risk else ():
            print(line)
        for note in results.notes:
            print(f"Note: {named_note(note)}")
    if failed := results.fit.failed_parts():
        print(f"Not converged: {', '.join(failed)}. See convergence.csv.")
    finish(out, caveat=results.fit.caveat(), converged=converged)
