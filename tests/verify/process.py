import copy

from gnc_cvx.verify import child
from gnc_cvx.verify.examiner import Examiner
from gnc_cvx.verify.rows import Attempt, Standard


class InThisProcess:
    """It stands in for the verifier's child process, which takes a second to start."""

    def __init__(self, function):
        self.fresh = function
        self.close()

    def __call__(self, *arguments):
        return Attempt(*child.call(self.function, *arguments))

    def close(self):
        self.function = copy.deepcopy(self.fresh)


def examine(function, problems, **standard):
    """`verify_solver` without the child process."""
    examiner = Examiner(process := InThisProcess(function), Standard(**standard))
    examiner.run(problems)
    return examiner.report(restart=process.close)
