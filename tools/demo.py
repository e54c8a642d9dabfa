"""Run the README's example, and save its chart."""

import matplotlib

import quantreg_nonpar as qn

matplotlib.use("Agg")
households = qn.datasets.engel()
chart = qn.curves("foodexp ~ 1", households, var="income", taus=[0.1, 0.5, 0.9], uniform=True, rng=0)
print(chart.update(nderivs=1, average=True))

labels = {"income": "Income (francs)", "foodexp": "Spending on food (francs)"}
chart.update(labels=labels).plot().figure.savefig("demo.png", dpi=110)
print("\nSaved demo.png")
