"""A site's operator, and its parts as the JSON that is stored and that goes to a worker."""

import json

import numpy as np
from pydantic import TypeAdapter

from firmwatt.control.building.operator import BuildingOperator
from firmwatt.control.operator import Memory, Operator, Premises
from firmwatt.jobs import JOBS

_PREMISES, _MEMORY = TypeAdapter(Premises), TypeAdapter(Memory)


def operator_of(job: str, facts: str, memory: str | None) -> Operator:
    kind = BuildingOperator if JOBS[job].runs_a_building else Operator
    return kind(_PREMISES.validate_json(facts), memory_of(memory))


def memory_of(text: str | None) -> Memory:
    return Memory() if text is None else _MEMORY.validate_json(text)


def facts_text(premises: Premises) -> str:
    return _PREMISES.dump_json(premises).decode()


def are_facts_current(facts: str) -> bool:
    """Those of version 1 of the database lack what an operator needs."""
    return "zone" in json.loads(facts)


def memory_text(operator: Operator) -> str:
    return _MEMORY.dump_json(operator.memory, fallback=lambda value: np.asarray(value).tolist()).decode()
