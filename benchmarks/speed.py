"""The cost of a simulated iteration beside a bare numpy loop, and what 30% loss adds to it."""

from functools import partial

from job import bare_seconds, side_by_side, simulator_seconds

AGENT_ITERATIONS = 100_000


def main():
    print("| Agents | Agent-iterations/s | Bare loop | Time over the bare loop's | Time at 30% loss over none |")
    print("|---|---|---|---|---|")
    for agents in (10, 100, 1000):
        job = (agents, AGENT_ITERATIONS // agents)
        clean = partial(simulator_seconds, *job)
        ours, bare, ratio = side_by_side(clean, partial(bare_seconds, *job))
        *_, loss = side_by_side(partial(clean, {"network.drop": 0.3}), clean)
        rates = " | ".join(f"{AGENT_ITERATIONS / seconds / 1000:.0f}k" for seconds in (ours, bare))
        print(f"| {agents:,} | {rates} | {ratio:.2f} | {loss:.2f} |", flush=True)


if __name__ == "__main__":
    main()
