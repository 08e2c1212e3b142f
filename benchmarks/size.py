"""The cost of the size-structured model's gradient, and at ten times the years.

python benchmarks/size.py
"""

from measure import best_seconds, print_table

import fishbayes as fb
from fishbayes.inference.fitting import model_parts

GRADIENTS = 300


def by_length() -> None:
    rows = []
    for years in (23, 230):
        stock = fb.biology.simulate("assessment-I", recruits=3000, years=years)
        data = fb.read_size_data(**stock.observe().size_tables, biology=stock.biology)
        (part,) = model_parts(fb.SizeStructuredModel(data)).values()
        density = part.evaluator.density()
        point = density.start.copy()
        point[density.layout["log_recruits"]] = 1.5
        seconds = best_seconds(lambda d=density, p=point: [d(p) for _ in range(GRADIENTS)])
        each = 1e6 * seconds / GRADIENTS
        rows.append([years, len(point), each, each / years])
    print_table(["years", "parameters", "gradient (µs)", "µs a year"], rows)


if __name__ == "__main__":
    by_length()
