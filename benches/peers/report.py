"""The results as JSON, Markdown tables and a chart."""

import argparse
import json
import os
import platform
import statistics
from dataclasses import asdict, dataclass, field, replace
from importlib import metadata
from pathlib import Path

TITLES = {
    "twelve": "About 1,000 points a side, to a marginal error of 1e-6, with the dense plan",
    "barycenters": "Barycenters, to 1e-5 of the optimum in L1",
    "colours-20000": "Large point clouds, to 1e-6",
    "pictures-512": "Large pictures, to 1e-6",
    "more-barycenters": "Free-support and unbalanced barycenters",
    "certified": "Unregularised, certified to 1%",
    "exact-100": "Exact, from 100 points a side",
    "exact-1000": "Exact, from 1,000 points a side",
    "exact-5000": "Exact, from 5,000 points a side",
    "exact-large": "Exact, on large clouds and pictures",
    "partial": "Partial transport of 0.8 of the mass: exact, and entropic to 1e-6",
    "small": "100 points a side, to 1e-6, with the dense plan",
    "scale": "Scale, to 1e-4",
    "gromov": "Gromov-Wasserstein at γ = 2e-3, to a stationary plan",
    "switching": "POT's class under the patch, and a batch, with the dense plans",
    "training": "A training step on the Sinkhorn divergence: the loss and its gradient",
    "million": "A million points in the unit square, and 5,000, at γ = 1e-3 to 1e-6",
    "cliff": "Ten shapes, at a hundredth of their median cost to 1e-6, and unregularised to 1%",
    "sizes": "From 100 points to a million, at γ = 1e-3 to 1e-6",
    "embeddings": "50,000 embeddings of 100 dimensions under the cosine, at γ = 0.05 to 1e-4",
    "towns": "Nine towns far apart, 900 points a side, to 1e-6",
    "multiscale": "Beside GeomLoss's multiscale solver, at γ = 1e-3",
}
WITH_MEMORY: tuple[str, ...] = (
    "colours-20000",
    "pictures-512",
    "scale",
    "million",
    "embeddings",
    "gromov",
)
WITH_MEMORY += ("exact-large",)


@dataclass(frozen=True)
class Outcome:
    status: str
    """finished, wrong, failed (it crashed), timeout, or slower (stopped, as it could not win)."""
    seconds: float | None = None
    error: float | None = None
    mebibytes: float | None = None
    rerun: bool = False
    """Whether it was timed in a later run than the peers."""

    @property
    def time(self) -> float | None:
        """The seconds to a verified answer."""
        return self.seconds if self.status == "finished" else None

    def __str__(self) -> str:
        if self.status == "finished":
            return _duration(self.seconds) + "†" * self.rerun
        if self.status == "failed":
            return "not finished (failed)"
        return {
            "timeout": f"not finished in {_duration(self.seconds)}",
            "slower": f"slower (> {_duration(self.seconds)})",
            "wrong": "not finished (wrong)",
        }[self.status]


Row = dict[str, Outcome]


@dataclass
class Results:
    setting: dict[str, str]
    sections: dict[str, dict[str, Row]] = field(default_factory=dict)

    @classmethod
    def resume(cls, chosen: argparse.Namespace) -> "Results":
        """The results so far in the output folder, if they are from the same machine and data."""
        data = f"folder {chosen.data.resolve().name}" if chosen.data else "generated"
        results = cls({**_machine(), "inputs": data + ", shrunk" * chosen.tiny})
        path = chosen.out / "results.json"
        earlier = json.loads(path.read_text("utf-8")) if path.exists() else {}
        if earlier.get("setting") == results.setting:
            for name, rows in earlier["sections"].items():
                for case, row in rows.items():
                    results.record(name, case, {who: Outcome(**it) for who, it in row.items()})
        return results

    def record(self, section: str, case: str, row: Row, keep_peers: bool = False) -> None:
        rows = self.sections.setdefault(section, {})
        if keep_peers and rows.get(case, {}).keys() - row.keys():
            row = rows[case] | {who: replace(it, rerun=True) for who, it in row.items()}
        rows[case] = row

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "results.json").write_text(json.dumps(asdict(self), indent=1), "utf-8")
        (folder / "results.md").write_text(tables(self), "utf-8")


def _machine() -> dict[str, str]:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    found = {package.name.lower(): package.version for package in metadata.distributions()}
    wanted = ("slalom-solver", "pot", "ott-jax", "jax", "regot", "lapx", "numpy")
    return {
        "machine": f"{cores} cores of {names[0] if names else platform.machine()}",
        "versions": ", ".join(f"{name} {found[name]}" for name in wanted if name in found),
    }


def is_own(solver: str) -> bool:
    return solver.startswith("slalom")


def own(row: Row) -> Outcome | None:
    return next((outcome for solver, outcome in row.items() if is_own(solver)), None)


def fastest_peer(row: Row) -> str | None:
    times = {solver: it.time for solver, it in row.items() if it.time and not is_own(solver)}
    return min(times, key=times.__getitem__, default=None)


def speedup(row: Row) -> tuple[float, bool] | None:
    """The fastest peer's time over slalom's, and whether that is only a lower bound. A peer that
    was stopped counts with the time that it was given."""
    mine, best = own(row), fastest_peer(row)
    peers = [it for solver, it in row.items() if not is_own(solver)]
    times = [it.seconds for it in peers if it.seconds and it.status != "wrong"]
    if not (mine and mine.time and times):
        return None
    return min(times) / mine.time, best is None or row[best].time != min(times)


def _duration(seconds: float | None) -> str:
    assert seconds is not None
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.9995 else f"{float(f'{seconds:.3g}'):g} s"


def _times(ratio: float, bound: bool = False) -> str:
    return "> " * bound + (f"{ratio:.1f}×" if ratio < 10 else f"{ratio:,.0f}×")


def _mean(rows: dict[str, Row]) -> str:
    ratios = [found[0] for found in map(speedup, rows.values()) if found]
    if len(ratios) < 2:
        return ""
    mean, least = _times(statistics.geometric_mean(ratios)), _times(min(ratios))
    return f"Geometric mean over {len(ratios)} of {len(rows)} problems: {mean}. Least: {least}."


def tables(results: Results) -> str:
    lines = [f"- {name}: {value}" for name, value in results.setting.items()]
    for name, rows in results.sections.items():
        solvers = list(dict.fromkeys(solver for row in rows.values() for solver in row))
        solvers.sort(key=lambda solver: (not is_own(solver), solver.split()[0]))
        compared = not all(map(is_own, solvers))
        header = ["problem", *solvers, "slalom's error"] + ["speed-up"] * compared
        table = [header, ["---"] * len(header)]
        for case, row in rows.items():
            cells = [_cell(row.get(solver), name in WITH_MEMORY) for solver in solvers]
            mine, ratio = own(row), speedup(row)
            cells.append(f"{mine.error:.1e}" if mine and mine.error is not None else "")
            table.append([case, *cells] + [_times(*ratio) if ratio else ""] * compared)
        lines += ["", f"## {TITLES[name]}", "", *(f"| {' | '.join(row)} |" for row in table)]
        lines += ["", _mean(rows)] * bool(_mean(rows))
    if any("†" in line for line in lines):
        lines += ["", "† Timed in a later run than the peers."]
    return "\n".join(lines) + "\n"


def _cell(outcome: Outcome | None, memory: bool) -> str:
    if outcome is None:
        return "–"
    return (
        f"{outcome}, {outcome.mebibytes:,.0f} MiB" if memory and outcome.mebibytes else f"{outcome}"
    )


def chart(results: Results, folder: Path) -> None:
    """Draws how many times faster than the fastest peer slalom is on each of the twelve."""
    rows = results.sections.get("twelve", {})
    ratios = {case: found for case, row in rows.items() if (found := speedup(row))}
    if not ratios:
        return
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 1.4 + 0.3 * len(ratios)), layout="constrained")
    axes, lengths = figure.subplots(), [ratio for ratio, _ in ratios.values()]
    colours = ["#8fbbdd" if bound else "#1f6fb2" for _, bound in ratios.values()]
    bars = axes.barh(list(ratios), [length - 1 for length in lengths], left=1, color=colours)
    labels = []
    for case, ratio in ratios.items():
        row, best = rows[case], fastest_peer(rows[case])
        rival = f"{best}: {row[best]}" if best else "no peer finished"
        labels.append(f"{_times(*ratio)}  ({own(row)}; {rival})")
    axes.bar_label(bars, labels, padding=4, fontsize=8)
    # The labels take about the right two fifths of the axis.
    axes.set(xscale="log", xlim=(min(1, *lengths), max(4, *lengths) ** 1.75))
    axes.xaxis.set_major_formatter("{x:,g}×")
    axes.xaxis.set_minor_formatter("")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_xlabel(f"{_mean(rows)}\n{results.setting['machine']}", fontsize=9)
    figure.suptitle("slalom's speed-up over the fastest of POT, OTT-JAX and RegOT")
    figure.savefig(folder / "headline.svg", metadata={"Date": None})
    figure.savefig(folder / "headline.png", dpi=150)
