"""What a mark costs on one of lm-evaluation-harness's generative tasks."""

from collections import defaultdict
from typing import Any

import datasets
from lm_eval import simple_evaluate
from lm_eval.tasks import TaskManager

from credid.toolkit.errors import ToolkitError
from credid.toolkit.experiments import results
from credid.toolkit.experiments.cells import UNMARKED, CapabilityCell
from credid.toolkit.experiments.lab import Lab
from credid.toolkit.experiments.results import Figure, Measured, Row
from credid.toolkit.writing.harness import MarkedLM
from credid.toolkit.writing.writer import issue

COUNTING = "counting"


def _counting_task() -> dict[str, Any]:
    """Three numbers in a row, and the next four to give. It needs no download, and leaves a small model some doubt."""
    problems = [
        {
            "question": "".join(f" {number}," for number in range(first, first + 3)),
            "answer": ",".join(f" {number}" for number in range(first + 3, first + 7)),
        }
        for first in range(1, 201)
    ]
    return {
        "task": COUNTING,
        "custom_dataset": lambda **_: {"test": datasets.Dataset.from_list(problems)},
        "test_split": "test",
        "output_type": "generate_until",
        "doc_to_text": "question",
        "doc_to_target": "answer",
        "generation_kwargs": {"until": ["\n"], "do_sample": False, "max_gen_toks": 7},
        "metric_list": [{"metric": "exact_match", "aggregation": "mean", "higher_is_better": True}],
    }


def _task(cell: CapabilityCell, lab: Lab) -> tuple[Any, TaskManager]:
    folder = lab.source / cell.task_folder if cell.task_folder else None
    if folder and not folder.is_dir():
        raise ToolkitError(f"the task folder {folder} is missing")
    # Indexing the harness's own thousands of tasks takes a while, so it comes last.
    own = TaskManager(include_path=folder, include_defaults=False)
    if cell.task in own.all_tasks:
        return cell.task, own
    if cell.task == COUNTING:
        return _counting_task(), own
    if cell.task not in (everything := TaskManager(include_path=folder)).all_tasks:
        raise ToolkitError(f"lm-evaluation-harness has no task {cell.task!r}")
    return cell.task, everything


def measure(cell: CapabilityCell, lab: Lab) -> Measured:
    task, manager = _task(cell, lab)
    epoch = None if cell.scheme == UNMARKED else issue(cell, "capability", 0)[0]
    outcome = simple_evaluate(
        MarkedLM(lab.writer(cell.model).model, epoch, cell.seed),
        tasks=[task],
        task_manager=manager,
        num_fewshot=cell.shots,
        limit=cell.texts,
        bootstrap_iters=0,
        torch_random_seed=cell.seed,
        fewshot_random_seed=cell.seed,
    )
    # A group's tasks are pooled. Each question comes once for each of its task's filters.
    scores: dict[str, list[float]] = defaultdict(list)
    replies = {}
    for name, samples in outcome["samples"].items():
        for sample in samples:
            replies[name, sample["doc_id"]] = {"text": sample["resps"][0][0], "prompt": sample["arguments"][0][0]}
            for metric in sample["metrics"]:
                if not isinstance(sample[metric], tuple | list | dict):  # those are scored over the whole corpus
                    scores[f"{metric}, {sample['filter']}".removesuffix(", none")].append(float(sample[metric]))
    if not scores:
        raise ToolkitError(f"the task {cell.task!r} has no metric that scores each question")
    rows = [
        Row(labels=cell.labels() | {"metric": name}, figures={"score": _score(each)}) for name, each in scores.items()
    ]
    return Measured(rows=rows, texts=[each | {"label": "marked" if epoch else "unmarked"} for each in replies.values()])


def _score(scores: list[float]) -> Figure:
    return results.rate(map(bool, scores)) if set(scores) <= {0, 1} else results.mean(scores, least=-float("inf"))
