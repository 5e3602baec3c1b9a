"""The `pepm` command, which also reports each rank's peak memory, what it sent, and its disk."""

import json
import resource
import sys

from pepm.cli.main import main
from pepm.parallel.communicator import Communicator

try:
    from pepm.storage.checkpoint import Checkpoint
except ImportError:  # in release 1
    from pepm.io.checkpoint import Checkpoint

keeps_checkpoint = sys.argv[1] == "--keep-checkpoint"

traffic = {"exchanges": 0, "exchanged_bytes": 0, "small_messages": 0}


def counted(name):
    plain = getattr(Communicator, name)

    def method(comm, *arguments):
        if name == "exchange" and comm.size > 1:
            rows, sent, _ = arguments
            traffic["exchanges"] += 1
            traffic["exchanged_bytes"] += int(sent.sum() - sent[comm.rank]) * rows[:1].nbytes
        elif comm.size > 1:
            traffic["small_messages"] += 1
        return plain(comm, *arguments)

    setattr(Communicator, name, method)


for each in ("exchange", "sum", "broadcast", "fill_from", "collect"):
    counted(each)

disk = {"checkpoint_bytes": 0}
remove = Checkpoint.remove


def weighed_and_removed(checkpoint, *arguments):
    disk["checkpoint_bytes"] = sum(path.stat().st_size for path in checkpoint.folder.iterdir())
    if not keeps_checkpoint:
        remove(checkpoint, *arguments)


Checkpoint.remove = weighed_and_removed
status = main(sys.argv[1 + keeps_checkpoint :])
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
sys.stderr.write(f"\nprobe {json.dumps({'peak_bytes': peak, **traffic, **disk})}\n")
sys.exit(status)
