"""Finished outcomes that wait their turn.

Records are admitted in the order of the inputs, so that the same duplicate is kept however the work is spread.
Outcomes wait on disk, so one slow file holds up no worker, fills no memory, and a killed run keeps them.
"""

import json

from brdf_jax.data.tfrecord import Damaged, frame, parse_example, serialize_example, unframe
from brdf_jax.runtime.storage import resolve, write_bytes
from data_prep.tasks import Outcome


class Staging:
    """`folder` may be remote."""

    def __init__(self, folder: str) -> None:
        self.folder = folder

    def put(self, ticket: str, outcome: Outcome) -> None:
        example = serialize_example({"lines": [json.dumps(outcome.lines).encode()], "payloads": outcome.payloads})
        write_bytes(resolve(self.folder) / ticket, frame(example))

    def get(self, ticket: str) -> Outcome | None:
        """None if it is not there, or did not survive a power cut."""
        try:
            found = parse_example(unframe((resolve(self.folder) / ticket).read_bytes()))
        except (FileNotFoundError, Damaged):
            return None
        return Outcome(json.loads(found["lines"].bytes.value[0]), list(found["payloads"].bytes.value))

    def remove(self, ticket: str) -> None:
        (resolve(self.folder) / ticket).unlink(missing_ok=True)
