"""Time each fast path beside its peer: ``python -m benchmarks.speed [NAME...]``."""

import sys
from importlib import import_module

PATHS = ("pcmci", "transfer_entropy", "fges", "cvae", "forecaster", "ggm", "ckde")


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PATHS):
        sys.exit(f"Unknown paths {sorted(unknown)}. Choose from {', '.join(PATHS)}.")
    print("| Path | Peer | cgad (s) | Peer (s) | Ratio | Target | Same answer |")
    print("|---|---|--:|--:|--:|--:|---|")
    for name in names or PATHS:
        for row in import_module(f"benchmarks.speed.{name}").compare():
            ratio = row.peer_seconds / row.ours_seconds
            target = "none"
            if row.target_ratio:
                target = f"{row.target_ratio:g}×" + " (missed)" * (ratio < row.target_ratio)
            print(
                f"| {row.path} | {row.peer} | {row.ours_seconds:.3g} | {row.peer_seconds:.3g} "
                f"| {ratio:.1f}× | {target} | {row.agreement} |",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])
