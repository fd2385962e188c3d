"""Store hand-made steps and their tables, with the functions that a run uses."""

from erpflow.engine.store import new_store, write_step
from erpflow.engine.tables.reading import step_names
from erpflow.engine.tables.writing import write_step_tables


def write_store(steps, attrs, path):
    with new_store(path, list(steps), attrs) as folders:
        for name, data in steps.items():
            write_step(name, data, folders[name])


def write_tables(tree, folder):
    written = []
    for step in step_names(tree):
        written += write_step_tables(tree, step, folder, [path.stem for path in written])
    return written
