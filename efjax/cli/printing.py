"""The layout of what the commands print."""

SCALING = "scaled to the {}'s ideal and nadir, up to 1.1"


def print_facts(facts: dict[str, str]) -> None:
    width = max(map(len, facts))
    for name, fact in facts.items():
        print(f"  {name:<{width}}  {fact}")
