"""The studies' figures."""

from collections.abc import Mapping
from itertools import cycle
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

_STYLES = list(
    zip(("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#000000"), "os^Dv*", strict=True)
)


def save_panels(path: Path, panels: Mapping[str, pd.DataFrame], y_label: str) -> None:
    """Two panels to a row; each frame is drawn as a line for each column."""
    columns, rows = min(2, len(panels)), (len(panels) + 1) // 2
    figure = Figure(figsize=(5.2 * columns, 3.4 * rows), layout="constrained")
    for number, (title, frame) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(rows, columns, number)
        for (name, line), (colour, marker) in zip(frame.items(), cycle(_STYLES)):
            mark = marker if len(frame) <= 25 else None
            axes.plot(frame.index, line, color=colour, marker=mark, ms=4, lw=1.1, label=str(name))
        axes.set(title=title, xlabel=frame.index.name, ylabel=y_label)
        axes.grid(color="#e8edf1")
    handles, labels = figure.axes[-1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=80, metadata={"Software": None})
