"""Printing Markdown tables."""


def table(*header):
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")


def row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)
