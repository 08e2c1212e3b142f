"""What ``assess`` prints when it is done."""

from pathlib import Path
from typing import TYPE_CHECKING

from fishbayes.cli.console import finish, print_table
from fishbayes.page.wording import named_note, naming_stocks, titled

if TYPE_CHECKING:
    from fishbayes.assessment.results import Results

#: For each stock, under the table of verdicts. The report has the rest.
MOST_LINES = 2


def print_summary(results: "Results", out: Path, converged: bool) -> None:
    from fishbayes.report.stock.status import status_overview

    with naming_stocks(results.fit.spec.get("stock_names", {})):
        print_table(status_overview(results.tables["status"], results.withheld_verdicts))
        for stock in results.status.periods:
            for line in _what_it_hinges_on(results, stock):
                print(titled(stock, line))
        for note in results.notes:
            print(f"Note: {named_note(note)}")
    for line in results.fit.failures():
        print(line)
    finish(out, caveat=results.fit.caveat(), converged=converged)


def _what_it_hinges_on(results: "Results", stock: str) -> list[str]:
    """What could change the verdict or the decision, or else the first thing that was tried."""
    from fishbayes.report.risk.summary import StockRisks
    from fishbayes.report.risk.wording import risk_hinges

    hinges = results.hinges(stock)
    if results.risk is not None and stock in results.risk.stocks:
        hinges += risk_hinges(StockRisks(results.risk, stock))
    shown = [hinge for hinge in hinges if hinge.matters] or hinges[:1]
    lines = [results.withheld_verdicts.get(stock), *(f"{h.topic} {h.text}" for h in shown)]
    return [line for line in lines if line][:MOST_LINES]
