"""The merging of steps into jobs, and the running of a job.

A job spends about two seconds on imports and on loading compiled kernels, which is more than most
steps take. So the steps of a case, and of several cases, run one after another in one job.
"""

import logging
import math
import pickle
import resource
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from moireplate.core.cores import on_cores
from moireplate.core.errors import MoireplateError
from moireplate.core.files import whole_file, writing
from moireplate.sweep.costs import Cost
from moireplate.sweep.messages import Occasional, console_handler, file_handler, logging_to
from moireplate.sweep.step import Step
from moireplate.sweep.steps.structures import FetchHnn

log = logging.getLogger(__name__)

#: A further job is worth its start-up if it takes this many seconds from the others.
_SHORT = 8.0
#: Work of this many seconds is worth spreading evenly over the cores.
_LONG = 60.0


def batches(
    sources: Mapping[Step, Sequence[Step]], cores: int, on_cluster: bool
) -> list[list[Step]]:
    """Divide steps among jobs, so that each job needs only earlier ones.

    `sources` has each step to run, with those of them that it needs, which must come before it.
    """
    alone = _running_alone(list(sources), cores, on_cluster)
    divided = {step.subject for step in alone if not isinstance(step, FetchHnn)}
    # A step is in a later wave than any that it needs, unless the two can share a job.
    waves: dict[Step, int] = {}
    chains: dict[tuple[int, Step | str], list[Step]] = defaultdict(list)
    for step, needed in sources.items():
        wave = -1 if isinstance(step, FetchHnn) else 0
        for source in needed:
            can_share = source.subject == step.subject and alone.isdisjoint({source, step})
            wave = max(wave, waves[source] + (not can_share))
        waves[step] = wave
        chains[wave, step if step in alone else step.subject].append(step)
    # A wave's chains share jobs, but none waits for a download or a case that it does not need.
    pools: dict[tuple[int, object], list[list[Step]]] = defaultdict(list)
    for (wave, key), chain in chains.items():
        is_fetched = any(waves[source] < 0 for step in chain for source in sources[step])
        is_single = isinstance(key, Step) and _needs_own_job(key, cores, on_cluster)
        subject = chain[0].subject
        pools[wave, key if is_single else subject if subject in divided else is_fetched].append(
            chain
        )
    by_wave = sorted(pools, key=lambda key: key[0])
    return [batch for key in by_wave for batch in _packed(pools[key], cores)]


def _needs_own_job(step: Step, cores: int, on_cluster: bool) -> bool:
    is_submitted = step.is_heavy and on_cluster
    return isinstance(step, FetchHnn) or min(step.threads, cores) > 1 or is_submitted


def _running_alone(steps: list[Step], cores: int, on_cluster: bool) -> set[Step]:
    """Return the steps that need a job, or that would leave other cores idle in their chain."""
    seconds: dict[str, float] = defaultdict(float)
    for step in steps:
        seconds[step.subject] += step.cost().seconds
    share = max(sum(seconds.values()) / cores, _LONG)
    return {
        step
        for step in steps
        if _needs_own_job(step, cores, on_cluster)
        or (step.is_heavy and seconds[step.subject] > share and step.cost().seconds > _SHORT / 2)
    }


def _packed(chains: list[list[Step]], cores: int) -> list[list[Step]]:
    """Deal out chains, longest first, to jobs of about equal length."""
    seconds = [sum(step.cost().seconds for step in chain) for chain in chains]
    # A second job for each core makes up for errors in the estimates.
    most = cores * (2 if sum(seconds) > cores * _LONG else 1)
    count = min(most, len(chains), math.ceil(sum(seconds) / _SHORT))
    jobs: list[list[Step]] = [[] for _ in range(count)]
    lengths = [0.0] * count
    for length, chain in sorted(zip(seconds, chains, strict=True), key=lambda pair: -pair[0]):
        shortest = lengths.index(min(lengths))
        jobs[shortest] += chain
        lengths[shortest] += length
    return jobs


@dataclass
class Job:
    """Steps that run in order in one process."""

    steps: list[Step]
    #: The flags of the jobs that must have succeeded first.
    after: list[str]
    #: Whether the steps that do not need a failed one still run.
    keeps_going: bool
    #: The chunks that stay although they have been used.
    kept: set[Path]

    @classmethod
    def load(cls, flag: str) -> "Job":
        """Return the job that the planner has saved beside its flag."""
        return pickle.loads(Path(flag).with_suffix(".pickle").read_bytes())

    @property
    def threads(self) -> int:
        return max(step.threads for step in self.steps)

    @property
    def priority(self) -> int:
        """Long jobs start first, so that short ones fill the end. Many wait for hNN's download."""
        is_fetch = isinstance(self.steps[0], FetchHnn)
        return 10**7 if is_fetch else round(sum(step.cost().seconds for step in self.steps))

    def cost(self, threads: int) -> Cost:
        self._limit(threads)
        seconds, megabytes = zip(*(step.cost() for step in self.steps), strict=True)
        return Cost(sum(seconds), max(megabytes))

    def __str__(self) -> str:
        lines = [f"    {step.rule}: {step.outputs[0]}" for step in self.steps]
        return "\n".join(["Run these steps:", *lines])

    def run(self, threads: int, log_file: str) -> None:
        """Run each step that is not current, and exit with an error if any failed."""
        # Files are whole or absent, so Ctrl-C can end a job at once, even within a library call.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        # On a full disk the logs are lost, and the terminal still gets the reason.
        logging.raiseExceptions = False
        self._limit(threads)
        failed: set[Path] = set()
        occasional = Occasional()
        for step in self.steps:
            if failed and not (self.keeps_going and failed.isdisjoint(step.needs)):
                failed.update(step.outputs)
                continue
            prefix = f"{step.rule} {'/'.join(step.wildcards.values())}: "
            console = console_handler(prefix=prefix)
            console.addFilter(occasional)
            with logging_to(console, file_handler(Path(log_file), prefix)):
                if not self._succeeds(step):
                    failed.update(step.outputs)
        sys.exit(bool(failed))

    def _limit(self, threads: int) -> None:
        for step in self.steps:
            step.threads = threads if step.threads > 1 else 1

    def _succeeds(self, step: Step) -> bool:
        """Make one step's result. Only a fault in moireplate itself shows a traceback."""
        try:
            if step.is_current() and not step.is_forced:  # An earlier attempt made it.
                return True
            with writing(step.log):
                step.log.parent.mkdir(parents=True, exist_ok=True)
                step.log.write_text("")
            logging.getLogger("moireplate").addHandler(file_handler(step.log))
            _make_and_measure(step)
            for chunk in set(step.chunks) - self.kept:
                chunk.unlink()
            return True
        except MoireplateError as error:
            log.error("%s", error)
        except MemoryError:
            log.error("The job ran out of memory. Run fewer jobs at once, or give it more.")
        except Exception:
            log.exception("This is a fault in moireplate. Please report it, with this log.")
        return False


def _make_and_measure(step: Step) -> None:
    """Make a step's result, and record its time and the job's peak memory so far."""
    start, (cpu_before, _) = time.monotonic(), _usage()
    with on_cores(step.threads):
        step.make()
    seconds, (cpu, megabytes) = time.monotonic() - start, _usage()
    outputs, cpu = ", ".join(map(str, step.outputs)), cpu - cpu_before
    log.info("Wrote %s, in %.2f s of CPU and %.0f MB.", outputs, cpu, megabytes)
    folder = step.study.results / step.folder
    record = folder / "benchmarks" / step.log.relative_to(folder / "logs").with_suffix(".tsv")
    with whole_file(record) as partial:
        partial.write_text(f"s\tmax_rss\tcpu_time\n{seconds:.4f}\t{megabytes:.2f}\t{cpu:.2f}\n")


def _usage() -> tuple[float, float]:
    """Return the CPU seconds of this process and its children, and the largest one's MB."""
    both = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    peak = max(one.ru_maxrss for one in both) * (1 if sys.platform == "darwin" else 1024)
    return sum(one.ru_utime + one.ru_stime for one in both), peak / 1e6
