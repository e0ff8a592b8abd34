# %% [markdown]
# # Four laws on the IEEE 39-bus grid
#
# Which restore the frequency, which respect the limits, and at what cost?
# Run this as a script, or cell by cell in an editor. It writes under ./results.

# %%
import gridloop

LAWS = ["droop", "dai", "primal-dual", "wave"]
scenario = gridloop.load("ieee39")

# %% The best that any law could do, solved centrally.
optimum = gridloop.check(scenario)
print(f"The optimum costs {optimum.cost:.5f}, with {len(optimum.binding)} limits binding.")

# %% `sim` gives the same numbers as a run over a broker, and sooner.
runs = {law: gridloop.run(scenario, {"controller.kind": law}, engine="sim") for law in LAWS}

# %% Each run's summary is a dict.
print(f"{'law':<12} {'frequency':<20} {'limits broken':<14} cost")
for law, results in runs.items():
    summary = results.summary
    seconds = summary["frequency_settled_s"]
    frequency = "not restored" if seconds is None else f"restored in {seconds:g} s"
    print(f"{law:<12} {frequency:<20} {len(summary['violations']):<14} {summary['cost']:.5f}")

# %% The tables are PyArrow's, and `.to_pandas()` converts them. Here is the last flow on one limited line.
index, line = next((index, line) for index, line in enumerate(scenario.line) if line.max is not None)
print(f"The line from bus {line.from_} to bus {line.to} may carry {line.max:.3f} p.u. more:")
for law, results in runs.items():
    last_round = results.lines["flow"][-len(scenario.line) :]
    print(f"  {law:<12} {last_round[index].as_py():.3f}")

# %% One page overlays and tabulates the four runs.
print(gridloop.write_report(list(runs.values()), "results/laws.html"))
