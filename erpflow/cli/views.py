"""Print tables in the terminal."""

from rich import box
from rich.table import Table

from erpflow.cli.terminal import console, print_message, print_result
from erpflow.core.errors import counted, listing
from erpflow.core.quantities import size_text
from erpflow.engine.dry_run import DryRun


def show_dry_run(expected: DryRun) -> None:
    """Print what `erpflow check` found: the stages, notes, warnings and expected memory."""
    print_result(f"{expected.title}\n{expected.history}")
    table = Table("Step", "Operator", "Shape", "Size", "Chunks", box=box.SIMPLE_HEAD)
    for stage in expected.stages:
        size = size_text(stage.size) if stage.size else ""
        table.add_row(stage.step, stage.operator, stage.shape, size, stage.chunks)
    console().print(table)
    for level, texts in (("note", expected.notes), ("warning", expected.warnings)):
        for text in texts:
            print_message(text, level)
    print_result(f"Stored steps: {listing(expected.stored, 100)}")
    print_result(
        f"Expected peak memory: at most about {size_text(expected.peak)} of "
        f"{size_text(expected.memory)}, with {counted(expected.workers, 'worker')}"
    )
    if expected.variants:
        print_result(f"The sweep repeats this in {counted(expected.variants, 'variant')}.")
    print_result("The recipe is valid.")
