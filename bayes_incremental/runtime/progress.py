"""A progress bar for a terminal or a notebook."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_SECONDS_BETWEEN_FRAMES = 0.2


@contextmanager
def progress_bar(label: str, total: float, shown: bool) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the work done so far."""
    if not shown:
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    # rich would swap the process's streams, and two bars at once would leave them swapped.
    bar = Progress(
        *columns, console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False
    )
    task = bar.add_task(label, total=total)
    drawn = time.monotonic()

    def show(done: float) -> None:
        nonlocal drawn
        if done == total or time.monotonic() - drawn > _SECONDS_BETWEEN_FRAMES:
            bar.update(task, completed=done)
            redraw()
            drawn = time.monotonic()

    with ExitStack() as stack:
        if console.is_jupyter:
            # rich would need ipywidgets. A display handle works in every notebook.
            from IPython.display import display

            handle = display(bar.make_tasks_table(bar.tasks), display_id=True)

            def redraw() -> None:
                handle.update(bar.make_tasks_table(bar.tasks))
        else:
            redraw = stack.enter_context(bar).refresh
        yield show
        show(total)
